import { chmodSync } from 'node:fs';
import { defineConfig } from 'vite';

const here = import.meta.dirname;
/** Both builds hold other people's code, so both carry its licences. */
const license = { fileName: 'LICENSES.md' };

/** Two builds: the page into dist/web, and the command with its worker entries into dist/node. */
export default defineConfig({
  root: `${here}/web`,
  // The page lies under a token, and perhaps under a proxy's prefix.
  base: './',
  logLevel: 'warn',
  builder: {
    async buildApp(builder) {
      for (const environment of Object.values(builder.environments)) await builder.build(environment);
      // A command that `npm link` has linked must stay executable through a rebuild.
      chmodSync(`${here}/dist/node/gradmesh.cjs`, 0o755);
    },
  },
  // The thread for a job's code has TF.js from the start, where compute threads load it late.
  worker: { format: 'es', rolldownOptions: { checks: { ineffectiveDynamicImport: false } } },
  environments: {
    client: {
      build: {
        outDir: `${here}/dist/web`,
        emptyOutDir: true,
        license,
        assetsInlineLimit: 0,
        chunkSizeWarningLimit: 4000,
        rolldownOptions: { checks: { bundlerTimings: false, ineffectiveDynamicImport: false } },
      },
    },
    // Loading modules is most of the start-up time. Libraries of many files are therefore bundled,
    // and the output is CommonJS, which spares Node a scan of TF.js for its exports.
    ssr: {
      resolve: {
        noExternal: ['apache-arrow', 'flatbuffers', 'tslib', 'zod', '@msgpack/msgpack', 'xxhash-wasm', 'uqr'],
      },
      build: {
        outDir: `${here}/dist/node`,
        emptyOutDir: true,
        license,
        target: 'node20',
        rolldownOptions: {
          input: {
            gradmesh: `${here}/node/cli/main.ts`,
            'local-worker': `${here}/node/worker/local.ts`,
            'rank-thread': `${here}/node/run/rank-thread.ts`,
            thread: `${here}/node/worker/thread.ts`,
          },
          output: { format: 'cjs', entryFileNames: '[name].cjs', chunkFileNames: 'chunks/[name]-[hash].cjs' },
        },
      },
    },
  },
});
