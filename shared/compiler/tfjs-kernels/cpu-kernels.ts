import { MathBackendCPU } from '@tensorflow/tfjs-backend-cpu';
import type { DType, Elements } from '../../base/tensor.ts';
import type { StockKernels } from '../runtime/executor.ts';
import { callKernel, requireKernels } from './kernel-call.ts';

/** The cpu backend without its advertisement for tfjs-node. */
export class QuietCpuBackend extends MathBackendCPU {
  constructor() {
    super();
    Object.assign(this, { firstUse: false });
  }
}

/** TF.js's plain JavaScript kernels, for the long tail of ops. They bypass the engine. */
export function cpuKernels(ops: readonly string[]): StockKernels {
  requireKernels(ops, 'cpu');
  const backend = new QuietCpuBackend();
  return (op, tensors, attributes) => {
    const inputs = Object.entries(tensors).map(
      ([name, { shape, dtype, data }]) => [name, backend.makeTensorInfo([...shape], dtype, data)] as const,
    );
    const outputs = callKernel(backend, 'cpu', op, Object.fromEntries(inputs), attributes);
    const results = outputs.map(({ dataId, shape, dtype }) => ({
      shape,
      dtype: dtype as DType,
      data: backend.readSync(dataId) as Elements,
    }));
    for (const { dataId } of [...inputs.map(([, info]) => info), ...outputs]) backend.disposeData(dataId);
    return results;
  };
}
