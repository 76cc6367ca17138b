import * as z from 'zod/mini';
import { causeOf, InputError, quote } from '../../base/errors.ts';
import { hexOf, sha256 } from '../../base/sha256.ts';
import { bytesOf, floatsOf } from '../../base/tensor.ts';
import { decodeProgram, encodeProgram } from '../../compiler/program/codec.ts';
import { flatLength, type TrainedModel } from '../../compiler/program/program.ts';
import { OUTPUT_NAMES, type OutputNames } from '../../data/preprocess/outputs.ts';
import { recipeSchema, type Recipe } from '../../data/preprocess/recipe.ts';
import { stageSchema, type StageSpec } from '../../data/stages/stage-spec.ts';

const FORMAT = 'gradmesh-model';
const VERSION = 3;
export const MANIFEST = 'model.json';
/** Named by their contents, so a new model's files never overwrite the old one's. */
export const PART_NAME = /^(weights|program)-[0-9a-f]{16}\.(bin|msgpack)$/;

const partSchema = z.object({ file: z.string().check(z.regex(PART_NAME)), sha256: z.string() });
const headerSchema = z.object({ format: z.literal(FORMAT), version: z.int() });
const networkSchema = z.object({
  /** Where the Program came from. Prediction does not need it. */
  origin: z.object({
    model: z.string(),
    hidden: z.optional(z.array(z.int())),
    loss: z.string(),
    /** For export: the model as TF.js layers, and the `axes` of each weight that is kept transposed. */
    layers: z.optional(z.record(z.string(), z.unknown())),
    axes: z.optional(z.record(z.string(), z.array(z.int()))),
  }),
  recipe: recipeSchema,
  names: z.optional(z.object({ prediction: z.string(), probability: z.string() })),
  weights: partSchema,
  program: partSchema,
});
const stagesSchema = z.optional(z.array(z.union([stageSchema, networkSchema])));
const pipelineSchema = z.object({ before: stagesSchema, after: stagesSchema });

export interface SavedNetwork extends TrainedModel {
  readonly kind: 'network';
  readonly origin: z.infer<typeof networkSchema>['origin'];
  readonly recipe: Recipe;
  readonly names: OutputNames;
}

/** A saved model is a list of these. Most are one network alone. */
export type SavedStage = StageSpec | SavedNetwork;
export type ReadFile = (name: string) => Promise<Uint8Array | undefined>;

/** Whether the model fills in every missing value. */
export function takesBlankRows([first]: readonly SavedStage[]): boolean {
  if (first.kind !== 'network') return first.kind === 'imputer';
  return first.recipe.features.every(
    (feature) => feature.kind === 'category' || (feature.kind === 'scaled' && feature.size === 1),
  );
}

export function parseManifest(bytes: Uint8Array): { version: number; json: object } | undefined {
  try {
    const json = JSON.parse(new TextDecoder().decode(bytes)) as object;
    return { version: headerSchema.parse(json).version, json };
  } catch {
    return undefined;
  }
}

/** The manifest comes last. The last network stands at its top level, and the other stages before and after. */
export async function encodeSaved(stages: readonly SavedStage[]): Promise<Map<string, Uint8Array>> {
  const files = new Map<string, Uint8Array>();
  const part = async (
    name: string,
    extension: string,
    bytes: Uint8Array,
  ): Promise<z.infer<typeof partSchema>> => {
    const checksum = hexOf(await sha256(bytes));
    const file = `${name}-${checksum.slice(0, 16)}.${extension}`;
    files.set(file, bytes);
    return { file, sha256: checksum };
  };
  const entryOf = async (stage: SavedStage): Promise<object> => {
    if (stage.kind !== 'network') return stage;
    const { origin, recipe, names, inference, parameters } = stage;
    const tensors = inference.parameters.map(({ name, value }) => ({
      name,
      shape: inference.values[value].shape,
    }));
    const weights = { ...(await part('weights', 'bin', bytesOf(parameters))), tensors };
    return {
      origin,
      recipe,
      names,
      weights,
      program: await part('program', 'msgpack', encodeProgram(inference)),
    };
  };
  const entries = await Promise.all(stages.map(entryOf));
  const last = stages.findLastIndex(({ kind }) => kind === 'network');
  const [before, after] = last < 0 ? [entries, []] : [entries.slice(0, last), entries.slice(last + 1)];
  const manifest = {
    format: FORMAT,
    version: VERSION,
    ...(before.length > 0 && { before }),
    ...entries[last],
    ...(after.length > 0 && { after }),
  };
  return files.set(MANIFEST, new TextEncoder().encode(`${JSON.stringify(manifest, undefined, 2)}\n`));
}

async function decodeNetwork(
  { origin, recipe, names = OUTPUT_NAMES, ...parts }: z.infer<typeof networkSchema>,
  read: ReadFile,
): Promise<SavedNetwork> {
  const [weights, program] = await Promise.all(
    [parts.weights, parts.program].map(async ({ file, sha256: expected }) => {
      const bytes = await read(file);
      if (!bytes || hexOf(await sha256(bytes)) !== expected)
        throw new Error(`${file} is missing or does not match its checksum`);
      return bytes;
    }),
  );
  const inference = decodeProgram(program);
  const parameters = floatsOf(weights);
  if (parameters.length !== flatLength(inference, inference.parameters))
    throw new Error('its weights do not fit its Program');
  return { kind: 'network', origin, recipe, names, inference, parameters };
}

/** Each version only adds to the one before, so one schema reads them all. */
export async function decodeSaved(source: string, read: ReadFile): Promise<SavedStage[]> {
  const remedy = 'name a model that gradmesh saved';
  const bytes = await read(MANIFEST);
  if (!bytes)
    throw new InputError(`The model ${quote(source)} does not exist, or has no ${MANIFEST}; ${remedy}.`);
  const found = parseManifest(bytes);
  if (!found) throw new InputError(`The ${MANIFEST} in ${quote(source)} is not a gradmesh model; ${remedy}.`);
  if (found.version > VERSION)
    throw new InputError(
      `The model ${quote(source)} has format version ${found.version}, and this gradmesh reads up to ${VERSION}; upgrade gradmesh.`,
    );
  try {
    const around = pipelineSchema.safeParse(found.json).data;
    const network = networkSchema.safeParse(found.json).data;
    if (!around || (!network && ('origin' in found.json || !around.before)))
      throw new Error(`its ${MANIFEST} lacks a part`);
    const entries = [...(around.before ?? []), ...(network ? [network] : []), ...(around.after ?? [])];
    return await Promise.all(
      entries.map(async (entry) => ('kind' in entry ? entry : decodeNetwork(entry, read))),
    );
  } catch (error) {
    if (error instanceof InputError) throw error;
    throw new InputError(`The model ${quote(source)} is damaged: ${causeOf(error)}; copy it again.`, {
      cause: error,
    });
  }
}
