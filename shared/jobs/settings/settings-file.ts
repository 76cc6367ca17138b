/** The file of `--settings`: the library's options as JSON. The Spark and Flink layers write one. */
import * as z from 'zod/mini';
import { InputError, quote } from '../../base/errors.ts';
import { checkOptions } from '../../base/options.ts';
import { shapesOf } from '../../base/shapes.ts';
import { Adagrad, Adam, AdamW, RMSprop, SGD, type OptimMethod } from '../../compiler/optim/methods.ts';
import {
  Cosine,
  EpochStep,
  Exponential,
  MultiStep,
  Poly,
  Step,
  Warmup,
  type Schedule,
} from '../../compiler/optim/schedules.ts';
import { labelSchema, stepSchema } from '../../data/preprocess/recipe.ts';
import { TrainSummary, ValidationSummary } from '../summary/summary.ts';
import { optionTableOf, type JobSettings } from './options.ts';
import {
  And,
  EveryEpoch,
  MaxEpoch,
  MaxIteration,
  MaxScore,
  MinLoss,
  Or,
  SeveralIteration,
  type Trigger,
} from './triggers.ts';

type Classes<Made> = Readonly<Record<string, new (...settings: never[]) => Made>>;

/** An object of the library is written as a stored step is: its class, and its constructor's arguments. */
const call = z.strictObject(stepSchema.shape);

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

/** Reads an object of the library, from the JSON that `schema` describes. */
const made = <Json, Made>(schema: z.ZodMiniType<Json>, make: (json: Json) => Made): z.ZodMiniType<Made> =>
  z.pipe(schema, z.transform(make));
const objectOf = <Made>(classes: Classes<Made>, inner?: Classes<unknown>): z.ZodMiniType<Made> =>
  made(call, (given) => construct(given, classes, inner));

const SCHEDULES = { Cosine, EpochStep, Exponential, MultiStep, Poly, Step, Warmup };
const OPTIONS = optionTableOf('training', 'mesh');
const trigger = objectOf<Trigger>({
  And,
  EveryEpoch,
  MaxEpoch,
  MaxIteration,
  MaxScore,
  MinLoss,
  Or,
  SeveralIteration,
});
const summary = z.tuple([z.string(), z.string()]);
const sizes = made(z.union([z.array(z.int()), z.array(z.array(z.int()))]), shapesOf);
const modelFields = { featureSize: sizes, featureSteps: z.array(call), classes: z.array(labelSchema) };

export const wrapSettingsSchema = z.partial(z.strictObject(modelFields));

export const trainSettingsSchema = z.partial(
  z.strictObject({
    // An option that is plain data stands as it is. `withSettingsFile` checks it.
    ...(Object.fromEntries(Object.keys(OPTIONS).map((name) => [name, z.json()])) as object),
    ...modelFields,
    features: z.array(z.string()),
    categorical: z.array(z.string()),
    labelSize: sizes,
    rawLabels: z.boolean(),
    criterion: call,
    optimMethod: objectOf<OptimMethod>({ Adagrad, Adam, AdamW, RMSprop, SGD }, SCHEDULES),
    schedule: objectOf<Schedule>(SCHEDULES),
    endWhen: trigger,
    validationTrigger: trigger,
    checkpointTrigger: trigger,
    trainSummary: made(summary, (folders) => new TrainSummary(...folders)),
    validationSummary: made(summary, (folders) => new ValidationSummary(...folders)),
  }),
);
export type TrainSettingsFile = z.infer<typeof trainSettingsSchema>;

/** The file overrules the flags. An optimizer in it comes with its own learning rate. */
export function withSettingsFile<Flags extends JobSettings>(flagged: Flags, file: TrainSettingsFile): Flags {
  const { features, categorical, classes, rawLabels, featureSize = [] } = file;
  const given = Object.fromEntries(Object.entries<unknown>(file).filter(([, value]) => value !== null));
  // The schema has refused unknown names already.
  checkOptions(given, OPTIONS, 'the settings', () => undefined);
  return {
    ...flagged,
    ...(file.optimMethod && { learningRate: undefined }),
    ...given,
    ...(features && { featuresCol: features }),
    ...(categorical && { categoricalCols: categorical }),
    ...(classes && { task: 'classify' }),
    ...(rawLabels && { task: 'values' }),
    // An input shape makes the features a picture, which is scaled as a whole. A flat vector is none.
    ...(featureSize.length === 1 && featureSize[0].length > 1 && { inputShape: featureSize[0] }),
  };
}
