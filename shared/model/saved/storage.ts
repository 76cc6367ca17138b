import { zipSync } from 'fflate';
import { InputError, quote, setting } from '../../base/errors.ts';
import { diskFor, host, type DataInput } from '../../base/host.ts';
import { isZip, unzip } from '../../base/zip.ts';
import { decodeSaved, encodeSaved, MANIFEST, parseManifest, PART_NAME, type SavedStage } from './saved.ts';

const namesZip = (path: string): boolean => /\.zip$/i.test(path);

export async function zipSaved(stages: readonly SavedStage[]): Promise<Uint8Array> {
  return zipSync(Object.fromEntries(await encodeSaved(stages)), { level: 0 });
}

export async function requireModelDestination(path: string): Promise<void> {
  const disk = diskFor('save', 'use toBytes');
  await disk.requireWritable(path, namesZip(path) ? 'file' : 'folder');
  const manifest = await disk.read(`${path}/${MANIFEST}`);
  if (manifest && !parseManifest(manifest))
    throw new InputError(
      `${quote(path)} holds a ${MANIFEST} that is not a gradmesh model; name another folder with ${setting('--out')}.`,
    );
}

/** As a folder, or as one file if the name ends with `.zip`. */
export async function saveStages(path: string, stages: readonly SavedStage[]): Promise<void> {
  await requireModelDestination(path);
  const disk = diskFor('save', 'use toBytes');
  await (namesZip(path)
    ? disk.write(path, [await zipSaved(stages)])
    : disk.writeFolder(path, await encodeSaved(stages), PART_NAME));
}

async function bytesAt(input: DataInput): Promise<{ source: string; bytes: Uint8Array }> {
  const { source, files } = await host().open([input]);
  return { source, bytes: await files[0].slice(0, files[0].size) };
}

/** From a folder, its `model.json` or a zip of it: by path, by URL, or as bytes. */
export async function loadStages(input: DataInput): Promise<SavedStage[]> {
  const { disk } = host();
  const address = typeof input === 'string' || input instanceof URL ? String(input) : undefined;
  if (address === undefined || namesZip(address)) {
    const { source, bytes } = await bytesAt(input);
    if (!isZip(bytes))
      throw new InputError(`${quote(source)} is not a zip of a saved model; give what toBytes or save made.`);
    // Zipping a folder by hand puts its name before each file.
    const files = new Map(
      [...unzip(bytes, source)].map(([path, contents]) => [path.split('/').at(-1), contents]),
    );
    return decodeSaved(source, (name) => Promise.resolve(files.get(name)));
  }
  const folder = address.replace(/[\\/](model\.json)?$|^model\.json$/, '') || '.';
  if (disk && !/^(https?|file):/.test(folder))
    return decodeSaved(folder, (name) => disk.read(`${folder}/${name}`));
  return decodeSaved(folder, async (name) => (await bytesAt(`${folder}/${name}`)).bytes);
}
