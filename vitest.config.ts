import { defineConfig } from 'vitest/config';

const NETWORK = 'test/network/**/*.test.ts';
const PACKAGE = 'test/package/**/*.test.ts';

export default defineConfig({
  test: {
    globalSetup: ['test/support/software-gpu.ts'],
    setupFiles: ['test/support/setup.ts'],
    // Generous, since these only catch hangs: speed is measured in bench/.
    testTimeout: 240_000,
    hookTimeout: 240_000,
    maxWorkers: 2,
    projects: [
      { extends: true, test: { name: 'main', include: ['test/**/*.test.ts'], exclude: [NETWORK, PACKAGE] } },
      // These make network namespaces and mounts, so they need Linux and root.
      { extends: true, test: { name: 'network', include: [NETWORK] } },
      // These use what scripts/package.mjs has installed.
      { extends: true, test: { name: 'package', include: [PACKAGE] } },
    ],
  },
});
