import type { CodegenConfig } from '@graphql-codegen/cli';
import { scalars } from 'rowcast/codegen';

export default {
  // For your own database: rowcast schema > schema.graphql
  schema: '../../schema/demo.graphql',
  documents: ['src/**/*.{ts,tsx}', '!src/gql/**'],
  generates: {
    'src/gql/': {
      preset: 'client',
      config: { scalars, strictScalars: true, enumsAsTypes: true, useTypeImports: true },
    },
  },
} satisfies CodegenConfig;
