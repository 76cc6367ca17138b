import { Command, InvalidArgumentError, Option } from 'commander';
import { JOBS, type JobName } from './jobs.ts';

export interface WifiOptions {
  readonly case?: readonly string[];
  readonly seeds?: readonly number[];
  readonly job?: JobName;
  /** Each item is one way to run the job on the mesh. */
  readonly flags?: readonly string[];
  readonly epochs?: string;
  readonly baseline: boolean;
  readonly baselines?: string;
  readonly verbose?: boolean;
  readonly events?: string;
}

function parseSeeds(text: string): number[] {
  if (!/^\d+(,\d+)*$/.test(text)) throw new InvalidArgumentError('Give whole numbers, such as 0,1,2.');
  return text.split(',').map(Number);
}

export function parseCommandLine(): { parts: string[]; options: WifiOptions } {
  const command = new Command('npm run bench:mesh --')
    .description('The options are for the parts wifi, wifi-models, wifi-devices and crowd.')
    .argument('[parts...]')
    .option('--case <names>', 'only these cases, comma-separated', (text) => text.split(','))
    .option('--seeds <numbers>', 'comma-separated; by default 0,1,2 for wifi, and else 0', parseSeeds)
    .addOption(new Option('--job <name>', 'the job of wifi-devices and crowd').choices(Object.keys(JOBS)))
    .option(
      '--flags <flags>',
      'flags of train in the place of "--sync auto"; repeat it to compare several with one baseline',
      (flags, others?: string[]) => [...(others ?? []), flags],
    )
    .option('--epochs <number>', "in the place of each job's own, for a quick look")
    .option('--no-baseline', 'leaves out the runs on one host')
    .option('--baselines <file>', 'keeps the runs on one host there, and reuses those that it has')
    .option('--verbose', "shows each job's notices and epochs as they come")
    .option('--events <folder>', "writes each job's events there, with the seconds since its start as `at`")
    .parse();
  return { parts: command.args, options: command.opts<WifiOptions>() };
}
