import { readFile } from 'node:fs/promises';
import type * as z from 'zod/mini';
import { causeOf, InputError, quote } from '../../shared/base/errors.ts';

/** Reads the file of `--settings`. */
export async function readSettings<Settings>(
  path: string,
  schema: z.ZodMiniType<Settings>,
): Promise<Settings> {
  let json: unknown;
  try {
    const bytes = await readFile(path);
    // PowerShell's `>` writes UTF-16. The decoder drops either byte order mark.
    json = JSON.parse(new TextDecoder(bytes[0] === 0xff ? 'utf-16le' : 'utf-8').decode(bytes));
  } catch (error) {
    throw new InputError(`The settings ${quote(path)} did not load: ${causeOf(error)}; give a JSON file.`);
  }
  const parsed = schema.safeParse(json);
  if (parsed.success) return parsed.data;
  const [issue] = parsed.error.issues;
  const problem =
    issue.code === 'unrecognized_keys'
      ? `have the unknown name ${quote(issue.keys[0])}`
      : issue.path.length === 0
        ? 'are not a JSON object'
        : `have a wrong value for ${quote(String(issue.path[0]))}`;
  throw new InputError(`The settings ${quote(path)} ${problem}; see the manual's page on the command line.`);
}
