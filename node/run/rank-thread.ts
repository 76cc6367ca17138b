/** The entry of the thread in which a Node worker runs the user's code. */
import { createRequire } from 'node:module';
import { format } from 'node:util';
import { parentPort } from 'node:worker_threads';
import { Rank } from '../../shared/jobs/ranks/rank.ts';
import type { RankInput } from '../../shared/mesh/protocol/rank-port.ts';
import * as library from '../index.ts';
import { packageFile } from '../package-files.ts';
import { loadBlas } from '../worker/blas.ts';
import { nodeGpu } from '../worker/gpu.ts';

const PROVIDED = new Map<string, unknown>([
  ['gradmesh', library],
  ['@tensorflow/tfjs', library.tf],
]);

const rank = new Rank(
  {
    gpu: nodeGpu,
    blas: loadBlas,
    load: (source) =>
      import(
        /* @vite-ignore */ `data:text/javascript;base64,${Buffer.from(source).toString('base64')}`
      ) as Promise<object>,
    require: (name) => PROVIDED.get(name) ?? (createRequire(packageFile('package.json'))(name) as unknown),
    format: (values) => format(...values),
  },
  (output) => parentPort?.postMessage(output),
);
for (const stream of [process.stdout, process.stderr]) {
  stream.write = (text: string | Uint8Array): boolean => {
    rank.log(Buffer.from(text).toString().replace(/\n$/, ''), stream === process.stderr);
    return true;
  };
}
process.on('uncaughtException', (error) => rank.fail(error));
parentPort?.on('message', (input: RankInput) => rank.receive(input));
