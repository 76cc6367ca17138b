import { parentPort } from 'node:worker_threads';
import { serveThread } from '../../shared/mesh/replica/thread.ts';
import { loadBlas } from './blas.ts';
import { nodeGpu } from './gpu.ts';

parentPort?.on(
  'message',
  serveThread({ gpu: nodeGpu, blas: loadBlas }, (reply) => parentPort?.postMessage(reply)),
);
