import { WebGPUBackend } from '@tensorflow/tfjs-backend-webgpu';
import { env, type TensorInfo } from '@tensorflow/tfjs-core';
import type { Attributes } from '../program/program.ts';
import { callKernel, requireKernels } from './kernel-call.ts';

/** The parts of TF.js's backend that let our dispatches join its command stream. */
interface Internals {
  commandEncoder: GPUCommandEncoder | null;
  computePassEncoder: GPUComputePassEncoder | null;
  commandQueueOwnedIds: WeakSet<object>;
  dispatchCountInPass: number;
}

/** TF.js returns a freed buffer to its pool only on a submit, so a long run submits now and then. */
const DISPATCHES_A_SUBMIT = 128;

/** A tensor on the device. Ours and TF.js's kernels read and write the same ones. */
export type DeviceTensor = TensorInfo;

/** TF.js's WebGPU backend on a device of our choosing, driven without the engine. */
export class GpuBackend {
  private readonly backend: WebGPUBackend;
  private readonly internals: Internals;

  constructor(readonly device: GPUDevice) {
    env().set('WEBGPU_CPU_FORWARD', false);
    env().set('WEBGPU_DEFERRED_SUBMIT_BATCH_SIZE', DISPATCHES_A_SUBMIT);
    this.backend = new WebGPUBackend(device, device.adapterInfo);
    this.internals = this.backend as unknown as Internals;
  }

  requireKernels(ops: readonly string[]): void {
    requireKernels(ops, 'webgpu');
  }

  /** Takes a buffer from the pool. Its contents are left over from earlier use. */
  allocate(size: number, integer: boolean): DeviceTensor {
    return this.backend.makeTensorInfo([Math.max(size, 1)], integer ? 'int32' : 'float32');
  }

  release({ dataId }: DeviceTensor): void {
    this.backend.disposeData(dataId);
  }

  bufferOf({ dataId }: DeviceTensor): GPUBuffer {
    this.backend.uploadToGPU(dataId);
    return this.backend.tensorMap.get(dataId).resource as GPUBuffer;
  }

  /** Commands recorded so far are submitted first, since they may read the old contents. */
  write(tensor: DeviceTensor, data: Float32Array | Int32Array): void {
    const buffer = this.bufferOf(tensor);
    this.submit();
    // Not every implementation takes a view of shared memory.
    this.device.queue.writeBuffer(buffer, 0, data.buffer instanceof ArrayBuffer ? data : data.slice());
  }

  runKernel(op: string, inputs: Record<string, DeviceTensor>, attributes: Attributes): DeviceTensor[] {
    return callKernel(this.backend, 'webgpu', op, inputs, attributes);
  }

  dispatch(
    pipeline: GPUComputePipeline,
    bindGroup: GPUBindGroup,
    workgroups: number,
    tensors: readonly DeviceTensor[],
  ): void {
    for (const { dataId } of tensors) this.internals.commandQueueOwnedIds.add(dataId);
    this.backend.ensureCommandEncoderReady();
    this.internals.computePassEncoder ??= this.encoder().beginComputePass();
    const pass = this.internals.computePassEncoder;
    const across = Math.min(workgroups, this.device.limits.maxComputeWorkgroupsPerDimension);
    pass.setPipeline(pipeline);
    pass.setBindGroup(0, bindGroup);
    pass.dispatchWorkgroups(across, Math.ceil(workgroups / across));
    if (++this.internals.dispatchCountInPass >= DISPATCHES_A_SUBMIT) this.submit();
  }

  /** The open command encoder, outside any pass. */
  encoder(): GPUCommandEncoder {
    this.backend.endComputePassEncoder();
    this.internals.commandEncoder ??= this.device.createCommandEncoder();
    return this.internals.commandEncoder;
  }

  submit(): void {
    if (!this.internals.commandEncoder) return;
    this.backend.endComputePassEncoder();
    this.backend.submitQueue();
  }

  dispose(): void {
    this.backend.dispose();
    this.device.destroy();
  }
}
