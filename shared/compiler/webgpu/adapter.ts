import { causeOf } from '../../base/errors.ts';
import type { BackendChoice } from '../runtime/executor.ts';

/** How a platform reaches WebGPU, or the reason why it cannot. */
export type GpuSource = (acceptSoftware: boolean) => Promise<GPU | string>;

export type AdapterChoice =
  { readonly adapter: GPUAdapter; readonly device: string } | { readonly reason: string };

/** The GPU went away or reported an error. What it computed cannot be trusted. */
export class GpuError extends Error {
  override name = 'GpuError';
}

const SOFTWARE = /swiftshader|llvmpipe|lavapipe|software|basic render/i;

export function describeAdapter({ info }: GPUAdapter): { name: string; software: boolean } {
  const name = info.description || [info.vendor, info.architecture].filter(Boolean).join(' ') || 'GPU';
  const software = info.isFallbackAdapter || SOFTWARE.test(`${name} ${info.architecture} ${info.device}`);
  return { name, software };
}

/** A software adapter is far slower than wasm, so only a user who names `webgpu` gets one. */
export async function chooseAdapter(choice: BackendChoice, source: GpuSource): Promise<AdapterChoice> {
  if (choice === 'wasm') return { reason: 'wasm was chosen' };
  const gpu = await source(choice === 'webgpu');
  if (typeof gpu === 'string') return { reason: gpu };
  let adapter: GPUAdapter | null;
  try {
    adapter = await gpu.requestAdapter({ powerPreference: 'high-performance' });
  } catch (error) {
    return { reason: `WebGPU did not start: ${causeOf(error)}` };
  }
  if (!adapter) return { reason: 'there is no WebGPU adapter' };
  const { name, software } = describeAdapter(adapter);
  if (software && choice === 'auto') return { reason: 'the only WebGPU adapter is a software one' };
  return { adapter, device: software ? `${name}, in software` : name };
}
