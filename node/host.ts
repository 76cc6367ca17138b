import { isUtf8 } from 'node:buffer';
import { availableParallelism } from 'node:os';
import { setHost } from '../shared/base/host.ts';
import { setComputeHost } from '../shared/mesh/replica/compute-host.ts';
import { decodeImage } from './io/decode-image.ts';
import { disk } from './io/disk.ts';
import { openInputs } from './io/open-inputs.ts';
import { mainThreadBlas } from './worker/blas.ts';
import { spawnThread } from './worker/spawn-thread.ts';

export function useNodeHost(): void {
  setComputeHost({ spawnThread, blas: mainThreadBlas });
  setHost({
    runtime: 'node',
    isUtf8,
    searchable: ({ buffer, byteOffset, length }) => Buffer.from(buffer, byteOffset, length),
    cores: availableParallelism(),
    sharedMemory: true,
    disk,
    connect: async (...args) => (await import('./client/socket.ts')).openSocket(...args),
    open: openInputs,
    decodeImage,
  });
}
