import { execFile, spawn, type ChildProcess } from 'node:child_process';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { packageFile } from '../node/package-files.ts';
import { SAMPLE, SAMPLE_ROWS, scratch } from './setting.ts';

export interface WorkerSummary {
  readonly name: string;
  readonly device: string;
  readonly link: string;
  readonly rows: number;
  readonly bytesSent: number;
  readonly stateHash: string;
}

/** The fields of the command's events that the benchmarks read, and when each arrived. */
export interface CommandEvent {
  readonly event: string;
  readonly at: number;
  readonly join: string;
  readonly step: number;
  readonly seconds: number;
  readonly message?: string;
  readonly steps: number;
  readonly rows: number;
  readonly workers: number | readonly WorkerSummary[];
  readonly accuracy?: number;
  readonly r2?: number;
  readonly validation?: { readonly accuracy: number };
}

export interface Launch {
  readonly env?: NodeJS.ProcessEnv;
  readonly nodeArgs?: readonly string[];
  /** A command that runs the rest, such as `nsenter`. */
  readonly prefix?: readonly string[];
  readonly onEvent?: (event: CommandEvent) => void;
}

export type Flags = readonly (string | number)[];
export const NO_BLAS: Launch = { env: { GRADMESH_BLAS: 'off' } };

const children = new Set<ChildProcess>();
process.on('exit', () => children.forEach((child) => child.kill('SIGKILL')));

/** The built command, as users run it. */
export class Command {
  readonly events: CommandEvent[] = [];
  readonly startedAt = performance.now();
  readonly child: ChildProcess;
  private output = '';
  private endedAt?: number;

  constructor(args: Flags, { env, nodeArgs = [], prefix = [], onEvent }: Launch = {}) {
    const [program, ...rest] = [
      ...prefix,
      process.execPath,
      ...nodeArgs,
      packageFile('dist', 'node', 'gradmesh.cjs'),
      ...args.map(String),
    ];
    const child = spawn(program, rest, { env: { ...process.env, ...env } });
    this.child = child;
    children.add(this.child);
    child
      .on('close', () => {
        this.endedAt = performance.now();
      })
      .stderr.on('data', (text: Buffer) => {
        this.output += text.toString();
      });
    createInterface({ input: child.stdout }).on('line', (line) => {
      if (!line.startsWith('{')) return;
      const event = { ...(JSON.parse(line) as CommandEvent), at: performance.now() };
      this.events.push(event);
      onEvent?.(event);
    });
  }

  /** Polls gently, to leave the cores to what is measured. */
  async waitFor(
    event: string | RegExp,
    test: (found: CommandEvent) => boolean = () => true,
  ): Promise<CommandEvent> {
    for (;;) {
      const found = this.events.find(
        (item) => (event === item.event || (event instanceof RegExp && event.test(item.event))) && test(item),
      );
      if (found) return found;
      if (this.endedAt) throw new Error(`The command ended before "${String(event)}":\n${this.output}`);
      await sleep(100);
    }
  }

  /** Steps a second over the next `seconds`, by the coordinator's own clock. */
  async stepRate(seconds: number): Promise<number> {
    const from = this.events.findLast(({ event }) => event === 'step') ?? (await this.waitFor('step'));
    const to = await this.waitFor('step', (step) => step.seconds >= from.seconds + seconds);
    return (to.step - from.step) / (to.seconds - from.seconds);
  }

  /** Waits for the command to succeed, and gives its time by the wall clock. */
  async secondsToEnd(): Promise<number> {
    while (!this.endedAt) await sleep(100);
    if (this.child.exitCode !== 0) throw new Error(`The command failed:\n${this.output}`);
    return (this.endedAt - this.startedAt) / 1000;
  }

  async kill(): Promise<void> {
    this.child.kill('SIGKILL');
    while (!this.endedAt) await sleep(20);
    children.delete(this.child);
  }
}

export function startTraining(data: string, flags: Flags, launch?: Launch): Command {
  return new Command(['train', data, '--out', scratch('model'), '--json', '--threads', 1, ...flags], launch);
}

export function startWorker(link: string, launch?: Launch): Command {
  return new Command(['worker', link, '--threads', 1], launch);
}

/** Rows a second on the sample, once the job has warmed up. `attend` may bring workers, and gives their end. */
export async function sampleRate(
  batch: number,
  flags: Flags,
  seconds: number,
  launch?: Launch,
  attend?: (job: Command) => Promise<() => Promise<void>>,
): Promise<number> {
  const job = startTraining(SAMPLE, ['--batch-size', batch, '--epochs', 1e6, ...flags], launch);
  const leave = await attend?.(job);
  await job.stepRate(seconds / 3);
  const rate = await job.stepRate(seconds);
  await Promise.all([job.kill(), leave?.()]);
  // The last step of an epoch is short.
  return (rate * SAMPLE_ROWS) / Math.ceil(SAMPLE_ROWS / batch);
}

/** Runs one of the benchmark's own scripts in a fresh process, and gives what it prints. */
export async function runScript(script: string, args: Flags, env?: NodeJS.ProcessEnv): Promise<string> {
  const node = ['--import', 'tsx', packageFile('bench', script), ...args.map(String)];
  return (
    await promisify(execFile)(process.execPath, node, { env: { ...process.env, ...env }, timeout: 600_000 })
  ).stdout;
}
