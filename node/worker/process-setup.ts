import { setFlagsFromString } from 'node:v8';

/** Each of our threads calls the BLAS on its own micro-batch, so the BLAS must not start more. */
export const ONE_BLAS_THREAD = {
  OPENBLAS_NUM_THREADS: '1',
  OMP_NUM_THREADS: '1',
  VECLIB_MAXIMUM_THREADS: '1',
};

/** Node 20 has it in wasm only behind a flag. Must run before any kernel is compiled. */
export function enableFusedMultiplyAdd(): void {
  if (Number.parseInt(process.versions.node) < 21) setFlagsFromString('--experimental-wasm-relaxed-simd');
}

/** For a process that is ours alone. Must run on the main thread, before any BLAS is loaded. */
export function prepareProcess(): void {
  enableFusedMultiplyAdd();
  Object.assign(process.env, ONE_BLAS_THREAD);
}
