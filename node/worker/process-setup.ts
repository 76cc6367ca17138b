import { setFlagsFromString } from 'node:v8';

/** Must run on the main thread, before any kernel is compiled or any BLAS is loaded. */
export function prepareProcess(): void {
  // Node 20 has fused multiply-add in wasm only behind a flag. Later versions have it always.
  if (Number.parseInt(process.versions.node) < 21) setFlagsFromString('--experimental-wasm-relaxed-simd');
  // Each of our threads calls the BLAS on its own micro-batch, so the BLAS must not start more.
  for (const name of ['OPENBLAS_NUM_THREADS', 'OMP_NUM_THREADS', 'VECLIB_MAXIMUM_THREADS'])
    process.env[name] = '1';
}
