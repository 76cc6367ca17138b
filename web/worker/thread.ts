import { serveThread, type ThreadRequest } from '../../shared/mesh/replica/thread.ts';
import { browserGpu } from './gpu.ts';

const serve = serveThread({ gpu: browserGpu, blas: () => Promise.resolve(undefined) }, (reply) =>
  postMessage(reply),
);
addEventListener('message', ({ data }: MessageEvent<ThreadRequest>) => serve(data));
