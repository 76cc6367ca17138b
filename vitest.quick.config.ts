import { defineConfig } from 'vitest/config';

/** The tests of the lower layers that need no build, process, browser or GPU. `npm test` runs them too. */
export default defineConfig({
  test: {
    include: ['test/shared/{base,data,compiler,mesh}/**/*.test.ts'],
    testNamePattern: /^(?!.*(the command|webgpu))/,
    setupFiles: ['test/support/setup.ts'],
    testTimeout: 240_000,
    maxWorkers: 2,
  },
});
