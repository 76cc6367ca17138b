import { realpath } from 'node:fs/promises';
import { dirname, isAbsolute, join, relative, resolve } from 'node:path';
import { InputError, quote } from '../../shared/base/errors.ts';
import { kindOf, readInput, unreadable } from './files.ts';

export async function readBeside(model: string, name: string): Promise<Uint8Array> {
  const folder = dirname(model);
  const requireInside = (root: string, path: string): void => {
    const way = relative(root, path);
    if (way.split(/[\\/]/)[0] === '..' || isAbsolute(way))
      throw new InputError(
        `The model's file ${quote(name)} lies outside its folder; copy it into ${quote(folder)}.`,
      );
  };
  const path = resolve(folder, name);
  requireInside(resolve(folder), path);
  const real = await realpath(path).catch((error: unknown) =>
    Promise.reject(unreadable(join(folder, name), error)),
  );
  requireInside(await realpath(folder), real);
  if ((await kindOf(real)) !== 'file')
    throw new InputError(`The model's file ${quote(name)} is not a plain file; export the model again.`);
  return readInput(real);
}
