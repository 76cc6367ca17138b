/** Reads `--settings`: the library's options that no flag can spell, as JSON. */
import { readFile } from 'node:fs/promises';
import * as z from 'zod/mini';
import { causeOf, InputError, quote } from '../../shared/base/errors.ts';
import { labelSchema, stepSchema } from '../../shared/data/preprocess/recipe.ts';

const sizes = z.union([z.array(z.int()), z.array(z.array(z.int()))]);
/** An object of the library is written as a stored step is: its class, and its constructor's arguments. */
const call = z.strictObject(stepSchema.shape);
const summary = z.tuple([z.string(), z.string()]);

const modelFields = {
  featureSize: sizes,
  featureSteps: z.array(call),
  classes: z.array(labelSchema),
};

export const wrapSettingsSchema = z.partial(z.strictObject(modelFields));
const trainSettingsSchema = z.partial(
  z.strictObject({
    ...modelFields,
    features: z.array(z.string()),
    categorical: z.array(z.string()),
    labelSize: sizes,
    rawLabels: z.boolean(),
    criterion: call,
    optimMethod: call,
    learningRate: z.number(),
    learningRateDecay: z.number(),
    schedule: call,
    clipValue: z.tuple([z.number(), z.number()]),
    endWhen: call,
    validationTrigger: call,
    checkpointTrigger: call,
    trainSummary: summary,
    validationSummary: summary,
  }),
);
export type TrainSettingsFile = z.infer<typeof trainSettingsSchema>;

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

export function readTrainSettings(path: string): Promise<TrainSettingsFile> {
  return readSettings(path, trainSettingsSchema);
}

export type Classes<Made> = Readonly<Record<string, new (...settings: never[]) => Made>>;

/** Makes the object that `given` describes. Its arguments may describe objects of the `inner` classes. */
export function construct<Made>(
  given: z.infer<typeof call>,
  classes: Classes<Made>,
  inner: Classes<unknown> = classes,
): Made {
  const { name, settings } = given;
  if (!Object.hasOwn(classes, name))
    throw new InputError(
      `${quote(name)} does not fit its place in the settings; give one of ${Object.keys(classes).join(', ')}.`,
    );
  const revive = (value: unknown): unknown => {
    if (value === null) return undefined;
    if (typeof value !== 'object' || Array.isArray(value)) return value;
    const nested = call.safeParse(value);
    if (nested.success) return construct(nested.data, inner);
    return Object.fromEntries(Object.entries(value).map(([key, field]) => [key, revive(field)]));
  };
  return new classes[name](...(settings.map(revive) as never[]));
}
