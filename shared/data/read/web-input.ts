import { causeOf, InputError, quote } from '../../base/errors.ts';
import type { InputFile } from '../../base/host.ts';
import { memoryFile } from './input-file.ts';
import { partsBelow } from './path-below.ts';

function blobFile(name: string, blob: Blob, folders: readonly string[] = []): InputFile {
  return {
    name,
    size: blob.size,
    folders,
    slice: async (start, end) => new Uint8Array(await blob.slice(start, end).arrayBuffer()),
  };
}

async function download(url: URL): Promise<InputFile> {
  // The query may hold a secret, so messages leave it out.
  const name = url.origin + url.pathname;
  try {
    const response = await fetch(url);
    if (!response.ok) throw new Error(`the server answered with status ${response.status}`);
    const beside = (other: string): Promise<InputFile | undefined> =>
      download(new URL(other, url)).catch(() => undefined);
    const below = async (path: string): Promise<InputFile> =>
      download(new URL(`./${partsBelow(path).map(encodeURIComponent).join('/')}`, url));
    return { ...blobFile(name, await response.blob()), beside, below };
  } catch (error) {
    throw new InputError(
      `Cannot read ${quote(name)}: ${causeOf((error as Error).cause ?? error)}; check the address.`,
      { cause: error },
    );
  }
}

/** The inputs that Node and browsers have in common. */
export async function openWebInput(input: URL | Blob | Uint8Array): Promise<InputFile> {
  if (input instanceof URL) return download(input);
  if (input instanceof Uint8Array) return memoryFile('the data', input);
  if (!(input instanceof Blob))
    throw new InputError('The data is neither a path, a URL, a File nor bytes; give one of those.');
  // A folder that was picked in a browser gives each file its path.
  const { name = 'the data', webkitRelativePath: path = '' } = input as Partial<File>;
  return blobFile(path || name, input, path.split('/').slice(1, -1));
}
