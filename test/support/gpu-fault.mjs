// Makes a working WebGPU fail as real ones do. It is preloaded into Node's threads, or put before a tab's thread.

/** `fault` is "wrong", or "lost N" for a device that is lost at its Nth read-back. */
export function breakGpu({ GPUAdapter, GPUBuffer }, fault) {
  const [what, readBacks] = fault.split(' ');
  const { requestDevice } = GPUAdapter.prototype;
  const { getMappedRange, mapAsync } = GPUBuffer.prototype;
  let device;
  let count = 0;
  GPUAdapter.prototype.requestDevice = async function (...args) {
    device = await requestDevice.apply(this, args);
    return device;
  };
  GPUBuffer.prototype.mapAsync = function (...args) {
    if (what === 'lost' && ++count === Number(readBacks)) device.destroy();
    return mapAsync.apply(this, args);
  };
  GPUBuffer.prototype.getMappedRange = function (...args) {
    const range = getMappedRange.apply(this, args);
    if (what === 'wrong') new Float32Array(range).reverse();
    return range;
  };
}
