/** The paths by which a table names other files. They may never lead out of the table's folder. */
import type { InputFile, OpenBelow } from '../../base/host.ts';

export const OUTSIDE = "it lies outside the table's folder";
export const ABSENT = "the table's folder has no such file";

/** The folders and the name of a relative path, with either kind of slash. */
export function partsBelow(path: string): string[] {
  // A leading slash, a drive or a URL's scheme.
  if (/^([\\/]|[a-z]:|[a-z][a-z\d+.-]*:\/\/)/i.test(path)) throw new Error(OUTSIDE);
  const parts: string[] = [];
  for (const part of path.split(/[\\/]/)) {
    if (part === '..' && parts.length === 0) throw new Error(OUTSIDE);
    if (part === '..') parts.pop();
    else if (part !== '' && part !== '.') parts.push(part);
  }
  return parts;
}

/** A browser has no folders, only the files that were chosen together. */
export function openerAmong(files: readonly InputFile[]): (table: InputFile) => OpenBelow {
  let byName: Map<string, InputFile> | undefined;
  return (table) => async (path) => {
    byName ??= new Map(files.map((file) => [file.name.normalize('NFC'), file]));
    const name = [...table.name.split('/').slice(0, -1), ...partsBelow(path)].join('/');
    const file = byName.get(name.normalize('NFC'));
    if (!file) throw new Error('it is not among the files that were given with the table');
    return Promise.resolve(file);
  };
}
