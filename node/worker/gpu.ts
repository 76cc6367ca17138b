import { existsSync } from 'node:fs';
import { causeOf } from '../../shared/errors.ts';

/** Mesa, NVIDIA and WSL. */
const LINUX_GPU_DEVICES = ['/dev/dri', '/dev/nvidiactl', '/dev/dxg'];

/** WebGPU through the optional `webgpu` package, installed where TF.js looks for it. */
export async function nodeGpu(acceptSoftware: boolean): Promise<GPU | string> {
  const scope = globalThis as { navigator?: { gpu?: GPU } };
  if (scope.navigator?.gpu) return scope.navigator.gpu;
  // Loading the package takes time, and prints driver warnings on a machine that has no GPU.
  if (
    !acceptSoftware &&
    process.platform === 'linux' &&
    !LINUX_GPU_DEVICES.some((path) => existsSync(path))
  ) {
    return 'this machine has no GPU';
  }
  try {
    const { create, globals } = await import('webgpu');
    Object.assign(globalThis, globals);
    const gpu = create([]);
    Object.assign((scope.navigator ??= {}), { gpu });
    return gpu;
  } catch (error) {
    return `the optional package webgpu did not load: ${causeOf(error)}`;
  }
}
