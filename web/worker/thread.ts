import { serveThread, type ThreadRequest } from '../../shared/replica/thread.ts';

function browserGpu(): Promise<GPU | string> {
  const { gpu } = navigator as { gpu?: GPU };
  return Promise.resolve(
    gpu ?? (isSecureContext ? 'this browser has no WebGPU' : 'WebGPU needs an HTTPS link'),
  );
}

const serve = serveThread({ gpu: browserGpu, blas: () => Promise.resolve(undefined) }, (reply) =>
  postMessage(reply),
);
addEventListener('message', ({ data }: MessageEvent<ThreadRequest>) => serve(data));
