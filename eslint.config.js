import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import tseslint from 'typescript-eslint';

// A folder of src imports only from those before it.
const LAYERS =
  `async telemetry config postgres identity catalog values naming query schema operation
  replication redis log routing authorization registry delivery setup engine server doctor
  client graphiql demo cli`.split(/\s+/);

const oneWayImports = LAYERS.slice(0, -1).map((layer, index) => ({
  files: [`src/${layer}/**`],
  rules: {
    'no-restricted-imports': [
      'error',
      { patterns: [{ regex: `^(\\.\\./)+(${LAYERS.slice(index + 1).join('|')})/` }] },
    ],
  },
}));

export default defineConfig(
  { ignores: ['**/dist', 'examples/*/src/gql'] },
  js.configs.recommended,
  tseslint.configs.recommendedTypeChecked,
  { languageOptions: { parserOptions: { projectService: true } } },
  {
    files: ['src/**/*.ts'],
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
    },
  },
  oneWayImports,
  {
    // Tests read untyped rows and JSON; promise and await mistakes are still caught.
    files: ['test/**', 'bench/**'],
    rules: {
      '@typescript-eslint/no-explicit-any': 'off',
      '@typescript-eslint/no-unsafe-argument': 'off',
      '@typescript-eslint/no-unsafe-assignment': 'off',
      '@typescript-eslint/no-unsafe-call': 'off',
      '@typescript-eslint/no-unsafe-member-access': 'off',
      '@typescript-eslint/no-unsafe-return': 'off',
    },
  },
  // The examples' types exist only after `npm run check:examples`, which checks them.
  { files: ['**/*.js', 'examples/**/*.{ts,tsx}'], extends: [tseslint.configs.disableTypeChecked] },
);
