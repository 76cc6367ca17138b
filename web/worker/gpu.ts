export function browserGpu(): Promise<GPU | string> {
  const { gpu } = navigator as { gpu?: GPU };
  return Promise.resolve(
    gpu ?? (isSecureContext ? 'this browser has no WebGPU' : 'WebGPU needs an HTTPS link'),
  );
}
