import { Option, type Command } from 'commander';
import { BACKEND_CHOICES } from '../../shared/compiler/runtime/executor.ts';
import { DATE_ORDERS, DECIMAL_MARKS } from '../../shared/data/frame/read-options.ts';
import { TASKS } from '../../shared/data/preprocess/recipe.ts';
import { FILE_FORMATS } from '../../shared/data/write/names.ts';
import { amount, names } from '../../shared/jobs/settings/parsers.ts';
import type { Setting } from '../../shared/jobs/settings/setting.ts';
import { SETTINGS } from '../../shared/jobs/settings/table.ts';
import { EXPORT_FORMATS } from '../../shared/model/export/formats.ts';
import * as value from './values.ts';

/** A default of `demo`, in the place of that of `train`. */
interface Preset {
  readonly value: unknown;
  readonly shown?: string;
}

const choice = (flags: string, help: string, choices: readonly string[]): Option =>
  new Option(flags, help).choices(choices);

/**
 * A setting's flag. Its value is kept under the setting's name, and stays missing unless it is given:
 * the job fills in the defaults.
 */
function flagOf(name: string, entry: Setting, preset?: Preset): Option {
  const { flag = '', help = '', choices, parse, conflicts = [] } = entry;
  const fixed =
    typeof entry.default === 'boolean' ? undefined : (entry.default as string | number | undefined);
  const shown = preset ? undefined : (entry.byDefault ?? fixed);
  const option = new Option(flag, shown === undefined ? help : `${help} (default: ${shown})`);
  option.attributeName = (): string => name;
  if (choices) option.choices(choices.map(String));
  if (parse) option.argParser(value.argument(parse));
  if (preset) option.default(preset.value, preset.shown);
  return option.conflicts([...conflicts]);
}

/** A flag of `train` that another command has too. */
const sharedFlag = (name: keyof (typeof SETTINGS)['Model and data']): Option =>
  flagOf(name, SETTINGS['Model and data'][name]);

export function addReadingFlags(command: Command): Command {
  return command
    .optionsGroup('Streams:')
    .option('--stream', 'read a URL or a pipe as it comes; - is always standard input')
    .option(
      '--flush-seconds <s>',
      'how long rows wait for a full batch (default: 0.25)',
      value.argument(amount),
    )
    .optionsGroup('Reading text files and workbooks:')
    .option('--sheet <name>', "a workbook's sheet, by name or by number from 1 (default: the first)")
    .option('--no-header', 'the first row is data, and the columns are _c0, _c1 and so on')
    .option('--sep <character>', 'what stands between fields; \\t is a tab (default: detected)')
    .option('--null-value <text>', 'a cell that means a missing value, such as -999')
    .option('--encoding <name>', 'such as windows-1250 (default: detected)')
    .addOption(choice('--decimal <mark>', 'the decimal mark', DECIMAL_MARKS))
    .addOption(choice('--date-order <order>', 'whether 01/02/2024 has its day first', DATE_ORDERS));
}

const OUT_FLAG = [
  '--out <file>',
  'a .csv, .tsv, .jsonl, .arrow or .parquet file, or - for standard output',
] as const;
const formatFlag = (): Option =>
  choice('--format <name>', 'of standard output (default: jsonl)', FILE_FORMATS);

export function addInferenceFlags(command: Command, measures: boolean): Command {
  if (measures) command.addOption(sharedFlag('metrics')).option('--json', 'print one JSON object');
  else
    command
      .requiredOption(...OUT_FLAG)
      .addOption(formatFlag())
      .option('--only-predictions', "leave the input's columns out");
  addDeviceFlags(command.option('--mesh <admin-link>', "use a standing coordinator's workers"))
    .optionsGroup("Another framework's model file:")
    .option('--model <file>', 'in the place of the first argument')
    .addOption(sharedFlag('weights'))
    .option('--features <columns>', 'comma-separated (default: all the others)', names)
    .option('--label <column>', 'the column that is no feature (default: label)')
    .option('--classes <labels>', 'the names of its outputs, in order', names)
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
    .addOption(sharedFlag('weights'))
    .option('--features <columns>', 'comma-separated (default: features)', names)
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
      choice(
        '--backend <name>',
        'what computes (only naming webgpu accepts a software adapter)',
        BACKEND_CHOICES,
      ).default('auto'),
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
    .option('--json', 'events on standard output, one a line, and all other text on standard error');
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

export function addTrainFlags(command: Command, presets: Partial<Record<string, Preset>> = {}): Command {
  const out = new Option('--out <dir>', 'where to save the model').makeOptionMandatory();
  command.optionsGroup('Model and data:').addOption(out.default(presets.out?.value));
  for (const [heading, group] of Object.entries(SETTINGS)) {
    command.optionsGroup(`${heading}:`);
    for (const [name, entry] of Object.entries<Setting>(group))
      if (entry.flag) command.addOption(flagOf(name, entry, presets[name]));
  }
  command
    .optionsGroup('Training:')
    .option('--settings <file>', "the library's options, as JSON")
    .optionsGroup('Workers:')
    .addOption(
      new Option('--mesh <admin-link>', 'submit to a standing coordinator').conflicts(OWN_MESH_ONLY),
    );
  addMeshFlags(command, Number(presets.workers?.value ?? 1)).option(
    '--timeline <file>',
    "write a Chrome trace of each worker's compute, wire and wait",
  );
  return addReadingFlags(command);
}

export function addWorkerFlags(command: Command): Command {
  addDeviceFlags(command)
    .option('--name <name>', 'how others see this worker (default: the host name)')
    .option('--allow-code', "let jobs run their own code here, with all of this user's rights")
    .optionsGroup('For train --shards:')
    .option('--shard <n>', 'which part of the data this worker has, from 0', value.wholeNumber(0))
    .option('--data <data>', 'that part')
    .addOption(sharedFlag('cacheLevel'));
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
