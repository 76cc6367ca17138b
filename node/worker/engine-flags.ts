import { setFlagsFromString } from 'node:v8';

/** Node 20 has fused multiply-add in wasm only behind a flag. Later versions have it always. */
export function enableFastWasm(): void {
  if (Number.parseInt(process.versions.node) < 21) setFlagsFromString('--experimental-wasm-relaxed-simd');
}
