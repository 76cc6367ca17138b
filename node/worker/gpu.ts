import { causeOf } from '../../shared/errors.ts';

/** WebGPU through the optional `webgpu` package, installed where TF.js looks for it. */
export async function nodeGpu(): Promise<GPU | string> {
  const scope = globalThis as { navigator?: { gpu?: GPU } };
  if (scope.navigator?.gpu) return scope.navigator.gpu;
  try {
    const { create, globals } = await import('webgpu');
    Object.assign(globalThis, globals);
    const gpu = create([]);
    Object.assign((scope.navigator ??= {}), { gpu });
    return gpu;
  } catch (error) {
    return `the optional package webgpu did not load (${causeOf(error)})`;
  }
}
