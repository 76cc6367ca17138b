import { defineConfig } from 'vite';

const here = import.meta.dirname;

/** Two builds: the page into dist/web, and the command with its worker entries into dist/node. */
export default defineConfig({
  root: `${here}/web`,
  // The page lies under a token, and perhaps under a proxy's prefix.
  base: './',
  logLevel: 'warn',
  builder: {},
  worker: { format: 'es' },
  environments: {
    client: {
      build: {
        outDir: `${here}/dist/web`,
        emptyOutDir: true,
        assetsInlineLimit: 0,
        chunkSizeWarningLimit: 1000,
      },
    },
    ssr: {
      build: {
        outDir: `${here}/dist/node`,
        emptyOutDir: true,
        target: 'node20',
        rolldownOptions: {
          input: {
            gradmesh: `${here}/node/cli/main.ts`,
            'local-worker': `${here}/node/worker/local.ts`,
            thread: `${here}/node/worker/thread.ts`,
          },
        },
      },
    },
  },
});
