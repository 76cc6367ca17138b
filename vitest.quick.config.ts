import { defineConfig } from 'vitest/config';

/** Words in the names of tests that start a process, need a GPU, or take ten seconds each. */
const LEFT_OUT = [
  'the command',
  'webgpu',
  'on random graphs',
  'a well-formed Program',
  'past the limits',
  'seeded schedules',
];

/** The tests of the lower layers that need no build, process, browser or GPU. `npm test` runs them too. */
export default defineConfig({
  test: {
    include: ['test/shared/{data,compiler,mesh}/**/*.test.ts'],
    // These train a model, in threads that run the build.
    exclude: ['test/shared/data/{cache,image,preprocess}/**', '**/tfjs-backend.test.ts'],
    testNamePattern: new RegExp(`^(?!.*(${LEFT_OUT.join('|')}))`),
    setupFiles: ['test/support/setup.ts'],
    testTimeout: 240_000,
    maxWorkers: 2,
  },
});
