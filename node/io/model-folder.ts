import { createHash } from 'node:crypto';
import { readdir, rename, rm } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import * as z from 'zod/mini';
import { causeOf, InputError, quote } from '../../shared/errors.ts';
import type { TrainedModel } from '../../shared/job/predict.ts';
import { recipeSchema, type Recipe } from '../../shared/preprocess/recipe.ts';
import { decodeProgram, encodeProgram } from '../../shared/program/codec.ts';
import { bytesOf, floatsOf } from '../../shared/program/tensor.ts';
import { kindOf, readInput, requireWritable, temporaryName, writeAtomically } from './files.ts';

const FORMAT = 'gradmesh-model';
const VERSION = 1;
const MANIFEST = 'model.json';
/** Named by their contents, so a new model's files never overwrite the old one's. */
const PART_NAME = /^(weights|program)-[0-9a-f]{16}\.(bin|msgpack)$/;

const partSchema = z.object({ file: z.string().check(z.regex(PART_NAME)), sha256: z.string() });
const headerSchema = z.object({ format: z.literal(FORMAT), version: z.int() });
const manifestSchema = z.object({
  /** Where the Program came from. Prediction does not need it. */
  origin: z.object({ model: z.string(), hidden: z.optional(z.array(z.int())), loss: z.string() }),
  recipe: recipeSchema,
  weights: partSchema,
  program: partSchema,
});

export interface SavedModel extends TrainedModel {
  readonly origin: z.infer<typeof manifestSchema>['origin'];
  readonly recipe: Recipe;
}

const sha256 = (bytes: Uint8Array): string => createHash('sha256').update(bytes).digest('hex');

async function readManifest(folder: string): Promise<{ version: number; json: unknown } | undefined> {
  const text = (await readInput(join(folder, MANIFEST))).toString().replace(/^\uFEFF/, '');
  try {
    const json: unknown = JSON.parse(text);
    return { version: headerSchema.parse(json).version, json };
  } catch {
    return undefined;
  }
}

export async function requireModelDestination(folder: string): Promise<void> {
  await requireWritable(folder, 'folder');
  if ((await kindOf(join(folder, MANIFEST))) !== 'missing' && !(await readManifest(folder))) {
    throw new InputError(
      `${quote(folder)} holds a ${MANIFEST} that is not a gradmesh model; name another folder with --out.`,
    );
  }
}

async function writeInto(
  folder: string,
  { origin, recipe, inference, parameters }: SavedModel,
): Promise<void> {
  const part = async (
    name: string,
    extension: string,
    bytes: Uint8Array,
  ): Promise<z.infer<typeof partSchema>> => {
    const checksum = sha256(bytes);
    const entry = { file: `${name}-${checksum.slice(0, 16)}.${extension}`, sha256: checksum };
    await writeAtomically(join(folder, entry.file), [bytes]);
    return entry;
  };
  const weights = await part('weights', 'bin', bytesOf(parameters));
  const program = await part('program', 'msgpack', encodeProgram(inference));
  const tensors = inference.parameters.map(({ name, value }) => ({
    name,
    shape: inference.values[value].shape,
  }));
  const manifest = {
    format: FORMAT,
    version: VERSION,
    origin,
    recipe,
    weights: { ...weights, tensors },
    program,
  };
  await writeAtomically(join(folder, MANIFEST), [`${JSON.stringify(manifest, undefined, 2)}\n`]);
  const stale = (await readdir(folder)).filter(
    (file) => PART_NAME.test(file) && ![weights.file, program.file].includes(file),
  );
  await Promise.all(stale.map((file) => rm(join(folder, file))));
}

/** One rename makes the new model appear: the folder's, or in an existing folder the manifest's. */
export async function saveModel(folder: string, model: SavedModel): Promise<void> {
  if ((await kindOf(folder)) === 'folder') return writeInto(folder, model);
  const temporary = temporaryName(resolve(folder));
  try {
    await writeInto(temporary, model);
    await rename(temporary, folder);
  } finally {
    await rm(temporary, { recursive: true, force: true });
  }
}

export async function loadModel(folder: string): Promise<SavedModel> {
  const remedy = 'name a folder that gradmesh train wrote';
  if ((await kindOf(join(folder, MANIFEST))) !== 'file') {
    const problem =
      (await kindOf(folder)) === 'missing' ? 'does not exist' : `is not a folder with a ${MANIFEST}`;
    throw new InputError(`The model ${quote(folder)} ${problem}; ${remedy}.`);
  }
  const found = await readManifest(folder);
  if (!found) throw new InputError(`The ${MANIFEST} in ${quote(folder)} is not a gradmesh model; ${remedy}.`);
  if (found.version > VERSION) {
    throw new InputError(
      `The model ${quote(folder)} has format version ${found.version}, and this gradmesh reads up to ${VERSION}; upgrade gradmesh.`,
    );
  }
  try {
    const manifest = manifestSchema.safeParse(found.json).data;
    if (!manifest) throw new Error(`its ${MANIFEST} lacks a part`);
    const [weights, program] = await Promise.all(
      [manifest.weights, manifest.program].map(async ({ file, sha256: expected }) => {
        const bytes =
          (await kindOf(join(folder, file))) === 'file' ? await readInput(join(folder, file)) : undefined;
        if (!bytes || sha256(bytes) !== expected)
          throw new Error(`${file} is missing or does not match its checksum`);
        return bytes;
      }),
    );
    return { ...manifest, inference: decodeProgram(program), parameters: floatsOf(weights) };
  } catch (error) {
    throw new InputError(`The model ${quote(folder)} is damaged: ${causeOf(error)}; copy it again.`, {
      cause: error,
    });
  }
}
