import { defineConfig } from 'vite';

const here = import.meta.dirname;
/** A program and the library must share one copy of these, since their objects pass between the two. */
const SHARED_WITH_USERS = [/^@tensorflow\//, 'apache-arrow'];

const library = (entry: string, folder: string) => ({
  outDir: `${here}/dist/library/${folder}`,
  emptyOutDir: true,
  minify: false,
  license: { fileName: 'LICENSES.md' },
  chunkSizeWarningLimit: 4000,
  rolldownOptions: {
    input: { index: `${here}/${entry}` },
    // h5wasm is megabytes, and is left for the user's bundler to split off.
    external: [...SHARED_WITH_USERS, 'h5wasm'],
    // Threads load TF.js's kernels late. The library has them from the start.
    checks: { ineffectiveDynamicImport: false },
    preserveEntrySignatures: 'strict' as const,
    output: { entryFileNames: '[name].js', chunkFileNames: 'chunks/[name]-[hash].js' },
  },
});

/** The package's entry, once for Node and once for browsers. */
export default defineConfig({
  logLevel: 'warn',
  publicDir: false,
  base: './',
  builder: {},
  // An inlined thread cannot load more files.
  worker: { format: 'es', rolldownOptions: { output: { codeSplitting: false, minify: true } } },
  environments: {
    client: {
      build: {
        ...library('web/index.ts', 'browser'),
        modulePreload: false,
        lib: { entry: `${here}/web/index.ts`, formats: ['es'] },
      },
    },
    ssr: {
      resolve: { noExternal: ['zod', '@msgpack/msgpack', 'xxhash-wasm'] },
      build: { ...library('node/index.ts', 'node'), target: 'node20' },
    },
  },
});
