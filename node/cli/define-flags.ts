import { Option, type Command } from 'commander';
import { OPTIMIZERS } from '../../shared/compiler/optim/settings.ts';
import { BACKEND_CHOICES } from '../../shared/compiler/runtime/executor.ts';
import { DATE_ORDERS, DECIMAL_MARKS } from '../../shared/data/frame/read-options.ts';
import { TASKS } from '../../shared/data/preprocess/recipe.ts';
import { FILE_FORMATS } from '../../shared/data/write/names.ts';
import { COMPRESSIONS } from '../../shared/mesh/protocol/compression.ts';
import { EXPORT_FORMATS } from '../../shared/model/export/formats.ts';
import { LOSS_NAMES } from '../../shared/model/losses/loss-names.ts';
import { BUILT_IN_MODELS, DEFAULT_HIDDEN } from '../../shared/model/network/catalogue.ts';
import { SCHEDULES } from './flags.ts';
import * as value from './values.ts';

const choice = (flags: string, help: string, choices: readonly string[]): Option =>
  new Option(flags, help).choices(choices);

export function addReadingFlags(command: Command): Command {
  return command
    .optionsGroup('Streams:')
    .option('--stream', 'read a URL or a pipe as it comes; - is always standard input')
    .option('--flush-seconds <s>', 'how long rows wait for a full batch (default: 0.25)', value.amount)
    .optionsGroup('Reading text files and workbooks:')
    .option('--sheet <name>', "a workbook's sheet, by name or by number from 1 (default: the first)")
    .option('--no-header', 'the first row is data, and the columns are _c0, _c1 and so on')
    .option('--sep <character>', 'what stands between fields; \\t is a tab (default: detected)')
    .option('--null-value <text>', 'a cell that means a missing value, such as -999')
    .option('--encoding <name>', 'such as windows-1250 (default: detected)')
    .addOption(choice('--decimal <mark>', 'the decimal mark', DECIMAL_MARKS))
    .addOption(choice('--date-order <order>', 'whether 01/02/2024 has its day first', DATE_ORDERS));
}

const METRICS_FLAG = [
  '--metrics <names>',
  'of accuracy, top5, auc, mae, mape, mse, rmse and r2 (default: by task)',
  value.names,
] as const;

const OUT_FLAG = [
  '--out <file>',
  'a .csv, .tsv, .jsonl, .arrow or .parquet file, or - for standard output',
] as const;
const CACHE_FLAG = [
  '--cache <level>',
  'auto, DRAM, DISK_AND_DRAM:N or PMEM:FOLDER (default: auto)',
  value.cacheLevel,
] as const;
const formatFlag = (): Option =>
  choice('--format <name>', 'of standard output (default: jsonl)', FILE_FORMATS);
const WEIGHTS_FLAG = [
  '--weights <file>',
  'a Keras .weights.h5 or a .safetensors file for that model',
] as const;
const FEATURES_FLAG = [
  '--features <columns>',
  'comma-separated (default: all the others)',
  value.names,
] as const;

export function addInferenceFlags(command: Command, measures: boolean): Command {
  if (measures) command.option(...METRICS_FLAG).option('--json', 'print one JSON object');
  else
    command
      .requiredOption(...OUT_FLAG)
      .addOption(formatFlag())
      .option('--only-predictions', "leave the input's columns out");
  addDeviceFlags(command.option('--mesh <admin-link>', "use a standing coordinator's workers"))
    .optionsGroup("Another framework's model file:")
    .option('--model <file>', 'in the place of the first argument')
    .option(...WEIGHTS_FLAG)
    .option(...FEATURES_FLAG)
    .option('--label <column>', 'the column that is no feature (default: label)')
    .option('--classes <labels>', 'the names of its outputs, in order', value.names)
    .addOption(choice('--task <task>', 'classify if the model ends in a softmax', TASKS));
  return addReadingFlags(command);
}

export function addExportFlags(command: Command): Command {
  return command
    .addOption(choice('--to <format>', 'what to write', EXPORT_FORMATS).makeOptionMandatory())
    .requiredOption('--out <path>', 'a file, or for tfjs a folder');
}

export function addWrapFlags(command: Command): Command {
  return command
    .requiredOption('--out <dir>', 'where to save the model')
    .option(...WEIGHTS_FLAG)
    .option('--features <columns>', 'comma-separated (default: features)', value.names)
    .option('--label <column>', 'the column to evaluate against', 'label')
    .addOption(choice('--task <task>', 'classify if the model ends in a softmax', TASKS))
    .option('--settings <file>', 'featureSize, featureSteps and classes, as JSON')
    .option('--json', 'events on standard output, one a line');
}

function addDeviceFlags(command: Command): Command {
  return command
    .option(
      '--threads <n>',
      'compute threads of a worker (default: the cores, shared out)',
      value.wholeNumber(1, 256),
    )
    .addOption(
      choice('--backend <name>', 'naming webgpu accepts a software adapter', BACKEND_CHOICES).default('auto'),
    );
}

export function addMeshFlags(command: Command, workers: number): Command {
  command
    .optionsGroup('Workers:')
    .option(
      '--workers <n>',
      'local worker processes; 0 waits for others',
      value.wholeNumber(0, 256),
      workers,
    );
  return addDeviceFlags(command)
    .optionsGroup('Network:')
    .option('--host <address>', 'where to listen (default: loopback)')
    .option('--port <n>', '0 picks a free one', value.wholeNumber(0, 65535), 0)
    .option('--lan', 'serve HTTPS to the local network, and show a QR code')
    .option('--cert <file>', 'your own certificate, in PEM form')
    .option('--key <file>', 'its private key')
    .option('--public-url <url>', 'the address of a reverse proxy in front', value.publicUrl)
    .option(
      '--ice-server <url>',
      'stun:HOST:PORT or turn:USER:PASSWORD@HOST:PORT; may be repeated',
      value.iceServers,
    )
    .optionsGroup('Output:')
    .option('--json', 'events on standard output, one a line');
}

/** A submitted job uses the mesh's workers and its address. */
const OWN_MESH_ONLY = [
  'workers',
  'threads',
  'backend',
  'host',
  'port',
  'lan',
  'cert',
  'key',
  'publicUrl',
  'iceServer',
];

export function addTrainFlags(command: Command): Command {
  command
    .optionsGroup('Model and data:')
    .option(
      '--model <name|file>',
      `${BUILT_IN_MODELS.join(', ')}, or an .onnx, .keras, .h5, TF.js or .mjs file`,
      'mlp',
    )
    .option(...WEIGHTS_FLAG)
    .requiredOption('--out <dir>', 'where to save the model')
    .option('--hidden <sizes>', `the layers of mlp (default: ${DEFAULT_HIDDEN.join()})`, value.sizes)
    .option('--label <columns>', 'what to predict', 'label')
    .option(...FEATURES_FLAG)
    .option('--categorical <columns>', 'columns whose numbers are codes, not amounts', value.names)
    .option('--input-shape <HxWxC>', 'read the features as an image', value.shape)
    .addOption(choice('--task <task>', 'inferred from the label if not given', TASKS))
    .option('--validation <data|fraction>', 'rows to measure on after each epoch')
    .option('--validation-steps <n>', 'also measure every so many steps', value.wholeNumber(1))
    .option(...METRICS_FLAG)
    .option('--weight <column>', 'how much each row counts')
    .addOption(choice('--class-weights <kind>', 'make every class count the same', ['balanced']))
    .option('--prepare', 'scale and encode the columns for a model file too')
    .option(...CACHE_FLAG)
    .option(
      '--classes <labels>',
      'in the order of the outputs (default: those that occur, ascending)',
      value.names,
    )
    .addOption(
      new Option('--shards <n>', 'in the place of the data: so many workers bring it along')
        .argParser(value.wholeNumber(1, 1024))
        .conflicts(['workers', 'mesh', 'weight', 'classWeights']),
    )
    .optionsGroup('Training:')
    .option('--loss <name|file>', `${LOSS_NAMES.join(', ')} or an .onnx file (default: by task)`, value.loss)
    .addOption(choice('--optimizer <name>', 'how weights are updated', OPTIMIZERS).default('adam'))
    .option('--lr <rate>', 'the learning rate (default: 0.001)', value.positiveNumber)
    .option('--momentum <m>', 'for sgd and rmsprop', value.fraction)
    .option('--nesterov', "with sgd's momentum")
    .option('--weight-decay <d>', 'an L2 penalty; with adamw, a decoupled one', value.amount)
    .addOption(choice('--schedule <name>', 'how the rate falls to the last step', SCHEDULES))
    .option('--warmup-steps <n>', 'the rate rises over so many steps first', value.wholeNumber(1))
    .option('--clip-value <v>', "clip the gradient's elements", value.positiveNumber)
    .option('--clip-norm <n>', "clip the gradient's norm", value.positiveNumber)
    .option('--freeze <prefixes>', 'keep the weights whose names start so', value.names)
    .option(
      '--patience <n>',
      'end after so many validations without a better loss, and keep the best',
      value.wholeNumber(1),
    )
    .option('--batch-size <n>', 'the global batch', value.wholeNumber(1), 128)
    .option(
      '--micro-batch <n>',
      'the rows that a thread takes at a time (default: by model)',
      value.wholeNumber(1),
    )
    .option('--epochs <n>', 'default: 5, or enough for 500 steps', value.wholeNumber(1))
    .option('--max-steps <n>', 'end after this many steps', value.wholeNumber(1))
    .option('--seed <n>', 'for weights, order and dropout', value.wholeNumber(0), 0)
    .option('--no-shuffle', 'keep the rows in their order')
    .option('--settings <file>', "the library's options that have no flag, as JSON")
    .optionsGroup('Fewer bytes:')
    .addOption(choice('--compression <kind>', 'how gradients travel', COMPRESSIONS).default('none'))
    .option('--powersgd-rank <n>', "the rank of PowerSGD's factors", value.wholeNumber(1, 64), 8)
    .option('--local-steps <n>', 'steps between synchronisations (DiLoCo)', value.wholeNumber(1, 10_000), 1)
    .option('--outer-lr <rate>', "DiLoCo's outer learning rate", value.positiveNumber, 0.7)
    .option('--outer-momentum <m>', "DiLoCo's outer Nesterov momentum", value.fraction, 0.5)
    .optionsGroup('Checkpoints:')
    .option('--checkpoint <dir>', 'write a checkpoint after each epoch')
    .option('--checkpoint-steps <n>', 'also every so many steps', value.wholeNumber(1))
    .option('--resume', 'go on from the checkpoint')
    .optionsGroup('Workers:')
    .addOption(new Option('--mesh <admin-link>', 'submit to a standing coordinator').conflicts(OWN_MESH_ONLY))
    .option('--min-workers <n>', 'train only while this many are present', value.wholeNumber(1), 1)
    .option('--use-all', 'every worker takes part, even one that slows the job');
  addMeshFlags(command, 1)
    .option('--log-dir <dir>', 'write TensorBoard event files')
    .option('--profile', 'show where the compute time goes, by kernel')
    .option('--timeline <file>', 'write a Chrome trace of compute, wire and wait');
  return addReadingFlags(command);
}

export function addWorkerFlags(command: Command): Command {
  addDeviceFlags(command)
    .option('--name <name>', 'how others see this worker (default: the host name)')
    .option('--allow-code', "let jobs run their own code here, with all of this user's rights")
    .optionsGroup('For train --shards:')
    .option('--shard <n>', 'which part of the data this worker has, from 0', value.wholeNumber(0))
    .option('--data <data>', 'that part')
    .option(...CACHE_FLAG);
  return addReadingFlags(command);
}

export function addRunFlags(command: Command): Command {
  command
    .option('--ranks <n>', 'how many workers run it (default: the local ones)', value.wholeNumber(1, 1024))
    .option('--max-restarts <n>', 'after a lost worker', value.wholeNumber(0), 3)
    .option('--use-gpu', 'take only workers with a GPU')
    .option('--property <key=value>', "for the context's properties; may be repeated", value.properties)
    .option('--data <data>', "shared out as each rank's dataset")
    .option(...OUT_FLAG)
    .addOption(formatFlag())
    .addOption(
      new Option('--mesh <admin-link>', 'submit to a standing coordinator').conflicts(OWN_MESH_ONLY),
    );
  return addReadingFlags(addMeshFlags(command, 1));
}
