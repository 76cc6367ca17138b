import { join, parse } from 'node:path';
import { kindOf } from './files.ts';

/**
 * Splits a path into the folder to search and a pattern with forward slashes, or gives nothing if it
 * has no pattern. A folder that exists is taken by its name, as "Program Files (x86)" must be.
 */
export async function splitPattern(
  path: string,
  isPattern: (part: string) => boolean,
): Promise<{ root: string; pattern: string } | undefined> {
  let { root } = parse(path);
  const parts = path.slice(root.length).split(/[\\/]/);
  for (const [index, part] of parts.entries()) {
    if (isPattern(part) && (await kindOf(join(root, part))) !== 'folder')
      return { root: root || '.', pattern: parts.slice(index).join('/') };
    root = join(root, part);
  }
  return undefined;
}
