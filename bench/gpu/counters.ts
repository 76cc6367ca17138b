export interface Counts {
  dispatches: number;
  submits: number;
  readBacks: number;
  bytesUp: number;
  bytesDown: number;
  pipelines: number;
}

const zero = (): Counts => ({
  dispatches: 0,
  submits: 0,
  readBacks: 0,
  bytesUp: 0,
  bytesDown: 0,
  pipelines: 0,
});

/** Counts calls at the WebGPU API itself, so both sides are counted alike. Gives a function that reads and resets. */
export function installCounters(): () => Counts {
  let counts = zero();
  const before = <Owner extends object>(
    owner: Owner,
    method: keyof Owner,
    count: (self: Owner, args: unknown[]) => unknown,
  ): void => {
    const original = owner[method] as (...args: unknown[]) => unknown;
    const counted = function (this: Owner, ...args: unknown[]): unknown {
      count(this, args);
      return original.apply(this, args);
    };
    Object.defineProperty(owner, method, { value: counted });
  };
  const reading = new WeakSet<GPUBuffer>();
  before(GPUComputePassEncoder.prototype, 'dispatchWorkgroups', () => counts.dispatches++);
  before(GPUDevice.prototype, 'createComputePipeline', () => counts.pipelines++);
  before(GPUQueue.prototype, 'submit', () => counts.submits++);
  before(GPUQueue.prototype, 'writeBuffer', (_, args) => {
    counts.bytesUp += (args[2] as ArrayBufferView).byteLength;
  });
  before(GPUBuffer.prototype, 'mapAsync', (buffer) => [reading.add(buffer), counts.readBacks++]);
  before(GPUBuffer.prototype, 'getMappedRange', (buffer) => {
    counts[reading.has(buffer) ? 'bytesDown' : 'bytesUp'] += buffer.size;
  });
  return () => {
    const taken = counts;
    counts = zero();
    return taken;
  };
}
