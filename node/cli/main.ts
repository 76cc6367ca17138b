#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { Command, CommanderError } from 'commander';
import { InputError, JobError, messageOf, printable } from '../../shared/base/errors.ts';
import { useNodeHost } from '../host.ts';
import { packageFile } from '../package-files.ts';
import { prepareProcess } from '../worker/process-setup.ts';
import {
  addRunFlags,
  addWorkerFlags,
  addExportFlags,
  addInferenceFlags,
  addMeshFlags,
  addReadingFlags,
  addTrainFlags,
  addWrapFlags,
} from './define-flags.ts';
import type {
  RunFlags,
  WorkerFlags,
  EvaluateFlags,
  ExportFlags,
  MeshFlags,
  OutputFlags,
  PredictFlags,
  ReadingFlags,
  TrainFlags,
  WrapFlags,
} from './flags.ts';
import { endWithParent, Interrupted } from './interrupt.ts';
import { publicUrl, wholeNumber } from './values.ts';

const sample = (part: string): string => packageFile('sample', `${part}-images-idx3-ubyte.gz`);
const DEMO = {
  model: { value: 'lenet' },
  out: { value: 'gradmesh-demo-model' },
  workers: { value: 2 },
  useAll: { value: true },
  maxEpoch: { value: 30 },
  validationData: { value: sample('t10k'), shown: 'the test images' },
};

/** Each command loads its own code, so that none pays for another's libraries. */
function defineCommands(program: Command): void {
  const command = (usage: string, summary: string, example: string): Command =>
    program
      .command(usage)
      .description(summary)
      .option('--verbose', 'show stack traces')
      .addHelpText('after', `\nExample:\n  gradmesh ${example}`);
  const train = async (data: string | undefined, flags: TrainFlags): Promise<void> =>
    (await import('./train.ts')).runTrain(data, flags);

  addTrainFlags(
    command('demo', 'train lenet on the bundled Fashion-MNIST sample', 'demo --epochs 100 --lan'),
    DEMO,
  ).action((flags: TrainFlags) => train(sample('train'), flags));

  addReadingFlags(
    command('inspect <data>', "show a table's columns and its first rows", 'inspect houses.csv')
      .option('--rows <n>', 'how many rows to show', wholeNumber(0), 5)
      .option('--json', 'print one JSON object'),
  ).action(async (data: string, flags: OutputFlags & ReadingFlags & { rows: number }) =>
    (await import('./inspect.ts')).runInspect(data, flags),
  );

  addTrainFlags(
    command('train [data]', 'train a model, and save it', 'train houses.csv --label price --out model'),
  ).action(train);

  addInferenceFlags(
    command(
      'predict <model> [data]',
      'write the rows with their predictions',
      'predict model new.csv --out priced.csv',
    ),
    false,
  ).action(async (model: string, data: string | undefined, flags: PredictFlags) =>
    (await import('./predict.ts')).runPredict([model, data], flags),
  );

  addInferenceFlags(
    command('evaluate <model> [data]', 'measure a model on labelled rows', 'evaluate model test.csv'),
    true,
  ).action(async (model: string, data: string | undefined, flags: EvaluateFlags) =>
    (await import('./predict.ts')).runEvaluate([model, data], flags),
  );

  addExportFlags(
    command(
      'export <model>',
      'write a model for another framework',
      'export model --to onnx --out model.onnx',
    ),
  ).action(async (model: string, flags: ExportFlags) =>
    (await import('./export.ts')).runExport(model, flags),
  );

  addWrapFlags(
    command(
      'wrap <file>',
      "save another framework's trained model as one of ours",
      'wrap model.onnx --task classify --out model',
    ),
  ).action(async (file: string, flags: WrapFlags) => (await import('./wrap.ts')).runWrap(file, flags));

  addRunFlags(
    command(
      'run <module> [arg...]',
      "run a module's default export on every rank",
      'run train.ts 10 --workers 2',
    ),
  ).action(async (module: string, args: string[], flags: RunFlags) =>
    (await import('./run.ts')).runModule(module, args, flags),
  );

  addWorkerFlags(
    command('worker <link>', 'join a mesh as a headless worker', 'worker LINK --threads 4'),
  ).action(async (link: string, flags: WorkerFlags) =>
    (await import('./worker.ts')).runWorkerCommand(link, flags),
  );

  addMeshFlags(command('coordinator', 'keep a mesh up between jobs', 'coordinator --lan --workers 1'), 0)
    .optionsGroup('Network:')
    .option('--allow-origin <url>', 'a site whose pages may submit jobs with the library', publicUrl)
    .action(async (flags: MeshFlags) => (await import('./coordinator.ts')).runCoordinator(flags));

  command('status <admin-link>', 'show the workers and the jobs', 'status ADMIN_LINK')
    .option('--json', 'print one JSON object')
    .action(async (link: string, flags: OutputFlags) => (await import('./admin.ts')).runStatus(link, flags));

  command('stop <admin-link>', 'stop the running job after a checkpoint', 'stop ADMIN_LINK').action(
    async (link: string) => (await import('./admin.ts')).runStop(link),
  );
}

/** Prints the error, and gives the exit status. */
function report(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
  const expected = error instanceof InputError || error instanceof JobError;
  const sentence = expected
    ? messageOf(error)
    : `Unexpected failure: ${messageOf(error)}; run again with --verbose, and report it.`;
  if (process.argv.includes('--verbose')) console.error(error);
  else console.error(`gradmesh: ${printable(sentence)}`);
  return error instanceof Interrupted ? error.status : error instanceof InputError ? 2 : 1;
}

/** The signalling server's timers and WebRTC's threads never end by themselves. */
function exit(status: number): void {
  process.stdout.write('', () => process.stderr.write('', () => process.exit(status)));
}

prepareProcess();
useNodeHost();
if (process.env.GRADMESH_END_WITH_PARENT) endWithParent();
// A reader such as `head` may go away. That is no reason to lose the model.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);
process.on('uncaughtException', (error) => exit(report(error)));

const { version, description } = JSON.parse(readFileSync(packageFile('package.json'), 'utf8')) as Record<
  string,
  string
>;
const program = new Command('gradmesh')
  .description(description)
  .version(version)
  .exitOverride()
  .configureOutput({
    outputError: (text, write) =>
      write(
        `gradmesh: ${text
          .replace(/^error: /, '')
          .trim()
          .replace(/\n/g, ' ')}\n`,
      ),
  });
defineCommands(program);
program.parseAsync().then(
  () => exit(0),
  (error: unknown) => exit(report(error)),
);
