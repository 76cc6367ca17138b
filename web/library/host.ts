import { InputError } from '../../shared/base/errors.ts';
import { setHost, type DataInput, type Opened } from '../../shared/base/host.ts';
import { openWebInput } from '../../shared/data/read/web-input.ts';
import { setComputeHost } from '../../shared/mesh/replica/compute-host.ts';
import { connect, threadSpawner } from '../worker/platform.ts';
import { decodeImage } from './decode-image.ts';

async function open(inputs: readonly DataInput[]): Promise<Opened> {
  if (inputs.length === 0) throw new InputError('The list of files is empty; name at least one.');
  const files = await Promise.all(
    inputs.map((input) => openWebInput(typeof input === 'string' ? new URL(input, location.href) : input)),
  );
  const source = files.length > 1 ? `${files[0].name} and ${files.length - 1} more` : files[0].name;
  return {
    source,
    files,
    listed: files.some(({ name }, index) => inputs[index] instanceof File && name.includes('/')),
  };
}

function isUtf8(bytes: Uint8Array): boolean {
  try {
    new TextDecoder('utf-8', { fatal: true }).decode(bytes);
    return true;
  } catch {
    return false;
  }
}

/** `createThread` starts web/worker/thread.ts, in whatever way the bundle has it. */
export function useBrowserHost(createThread: () => Worker): void {
  setComputeHost({ spawnThread: threadSpawner(createThread), blas: () => Promise.resolve(undefined) });
  setHost({
    runtime: 'browser',
    cores: globalThis.navigator.hardwareConcurrency || 1,
    sharedMemory: globalThis.crossOriginIsolated,
    isUtf8,
    searchable: (bytes) => bytes,
    connect,
    open,
    decodeImage,
  });
}
