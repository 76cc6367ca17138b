import { chmodSync } from 'node:fs';
import { defineConfig, type Plugin } from 'vite';

const here = import.meta.dirname;
/** Both builds hold other people's code, so both carry its licences. */
const license = { fileName: 'LICENSES.md' };

/**
 * WebKit runs a thread's entry again if a chunk imports it, and two copies then answer each message.
 * An entry that may export nothing leaves what it shares with lazy chunks in a chunk of its own.
 */
const entryRunsOnce = (): Plugin => ({
  name: 'entry-runs-once',
  options: (options) => ({ ...options, preserveEntrySignatures: 'strict' }),
  generateBundle(_, bundle) {
    const chunks = Object.values(bundle).filter((file) => file.type === 'chunk');
    const imported = new Set(
      chunks.flatMap(({ imports, dynamicImports }) => [...imports, ...dynamicImports]),
    );
    const entry = chunks.find(({ isEntry, fileName }) => isEntry && imported.has(fileName));
    if (entry) this.error(`A chunk imports ${entry.fileName}, so WebKit would run that thread twice.`);
  },
});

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
  worker: {
    format: 'es',
    plugins: () => [entryRunsOnce()],
    rolldownOptions: { checks: { ineffectiveDynamicImport: false } },
  },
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
