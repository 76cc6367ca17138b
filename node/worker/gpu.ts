import { existsSync } from 'node:fs';
import { release } from 'node:os';
import { causeOf } from '../../shared/base/errors.ts';

/** Mesa, NVIDIA and WSL. */
const LINUX_GPU_DEVICES = ['/dev/dri', '/dev/nvidiactl', '/dev/dxg'];

/** The macOS that the `webgpu` package is built for, and the version of its kernel. */
export const WEBGPU_MACOS = { version: 26, darwin: 25 };

/**
 * Why the package is not even loaded, unless the user names WebGPU. On Linux without a GPU, that
 * takes time and prints driver warnings. On an older macOS, its native code may call what the system
 * lacks, which would end the process with nothing to catch.
 */
export function whyNotLoadWebGpu(platform: NodeJS.Platform, kernel: string): string | undefined {
  if (platform === 'linux' && !LINUX_GPU_DEVICES.some((path) => existsSync(path)))
    return 'this machine has no GPU';
  if (platform === 'darwin' && Number.parseInt(kernel) < WEBGPU_MACOS.darwin)
    return `the optional package webgpu needs macOS ${WEBGPU_MACOS.version}; a browser tab can use this GPU`;
  return undefined;
}

/** WebGPU through the optional `webgpu` package, installed where TF.js looks for it. */
export async function nodeGpu(acceptSoftware: boolean): Promise<GPU | string> {
  const scope = globalThis as { navigator?: { gpu?: GPU } };
  if (scope.navigator?.gpu) return scope.navigator.gpu;
  const reason = acceptSoftware ? undefined : whyNotLoadWebGpu(process.platform, release());
  if (reason !== undefined) return reason;
  try {
    const { create, globals } = await import('webgpu');
    Object.assign(globalThis, globals);
    const gpu = create([]);
    scope.navigator ??= {};
    Object.assign(scope.navigator, { gpu });
    return gpu;
  } catch (error) {
    return `the optional package webgpu did not load: ${causeOf(error)}`;
  }
}
