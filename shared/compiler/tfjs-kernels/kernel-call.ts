import {
  getKernel,
  type NamedAttrMap,
  type NamedTensorInfoMap,
  type TensorInfo,
} from '@tensorflow/tfjs-core';
import { causeOf, quote } from '../../base/errors.ts';
import { ProgramError, type Attributes } from '../program/program.ts';

export function requireKernels(ops: readonly string[], backendName: string): void {
  const missing = [...new Set(ops)].filter((op) => (getKernel(op, backendName) as unknown) === undefined);
  if (missing.length > 0) {
    throw new ProgramError(`the ${backendName} backend has no op ${missing.map(quote).join(', ')}`);
  }
}

/** Calls a kernel as the engine would, without its tape and its bookkeeping. */
export function callKernel(
  backend: object,
  backendName: string,
  op: string,
  named: NamedTensorInfoMap,
  attributes: Attributes,
): TensorInfo[] {
  const inputs = '0' in named ? (Object.values(named) as unknown as NamedTensorInfoMap) : named;
  const attrs = attributes as NamedAttrMap;
  try {
    return [getKernel(op, backendName).kernelFunc({ inputs, attrs, backend })].flat();
  } catch (error) {
    throw new ProgramError(`the op ${quote(op)} failed: ${causeOf(error)}`, { cause: error });
  }
}
