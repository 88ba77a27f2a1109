import { defineConfig } from 'vitest/config';
import base from '../../vitest.config.js';

export default defineConfig({
  ...base,
  test: {
    ...base.test,
    include: ['test/browser/*.test.ts'],
    exclude: [],
    globalSetup: ['test/browser/global-setup.ts', 'test/support/global-setup.ts'],
    maxWorkers: 2,
  },
});
