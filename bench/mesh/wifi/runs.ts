import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { formatBytes, formatCount, formatMetric } from '../../../shared/base/format.ts';
import { Command, startTraining, type CommandEvent, type Flags, type WorkerSummary } from '../../command.ts';
import { scratch, terminal } from '../../setting.ts';
import { ENVIRONMENT, type Device, type OpenDevice } from './devices.ts';
import { JOBS, type JobName } from './jobs.ts';
import { createNetwork, type Medium } from './network.ts';
import type { WifiOptions } from './options.ts';

export interface MeshSetup {
  readonly hosts: number;
  readonly medium: Medium;
  /** What every host but the first runs. */
  readonly device: OpenDevice;
  readonly flags: Flags;
}

export interface Outcome {
  /** By the wall clock, from the command's start to its end. */
  readonly seconds: number;
  /** The job's metric on its test rows. */
  readonly score: number;
  readonly steps: number;
  readonly rows: number;
  readonly weightBytes: number;
  readonly workers: readonly WorkerSummary[];
}

interface Run {
  readonly title: string;
  readonly job: JobName;
  readonly seed: number;
}

const onCore = (core: number): string[] => ['taskset', '--cpu-list', String(core)];

/** Runs whole jobs as a user would, and says how each went. */
export class Runs {
  private readonly baselines: Partial<Record<string, Outcome>> = {};

  constructor(private readonly options: WifiOptions) {
    const file = options.baselines;
    if (file && existsSync(file)) Object.assign(this.baselines, JSON.parse(readFileSync(file, 'utf8')));
  }

  /** Exact training on one core. It runs once for each job and seed. */
  async onOneHost(job: JobName, seed: number): Promise<Outcome> {
    const title = `${job} on one host, seed ${seed}`;
    const { epochs, baselines: file } = this.options;
    const key = [title, ...JOBS[job].flags, epochs].join(' ');
    const outcome = this.baselines[key] ?? (await this.train({ title, job, seed }, onCore(0), [], []));
    this.baselines[key] = outcome;
    if (file) writeFileSync(file, JSON.stringify(this.baselines));
    return outcome;
  }

  /** Two hosts get a core each. More hosts than that share all cores. */
  async onMesh(run: Run, { hosts: size, medium, device, flags }: MeshSetup): Promise<Outcome> {
    const network = await createNetwork(size, medium, run.seed);
    const [first, ...others] = network.hosts.map(({ prefix }, index) => [
      ...prefix,
      ...(size === 2 ? onCore(index) : []),
    ]);
    const devices: Device[] = [];
    try {
      for (const [index, prefix] of others.entries()) devices.push(await device(prefix, `host ${index + 2}`));
      return await this.train(run, first, ['--lan', ...flags], devices);
    } finally {
      await Promise.all(devices.map((each) => each.close()));
      await network.close();
    }
  }

  private async train(run: Run, prefix: string[], flags: Flags, devices: Device[]): Promise<Outcome> {
    const job = JOBS[run.job];
    const { train, test } = job.files();
    const { epochs } = this.options;
    const model = scratch('model');
    rmSync(model, { recursive: true, force: true });
    const args = [...job.flags, '--seed', run.seed, ...(epochs ? ['--epochs', epochs] : []), ...flags];
    const command: Command = startTraining(train, args, {
      prefix,
      env: ENVIRONMENT,
      onEvent: (event) => {
        if (event.event === 'listening') for (const device of devices) device.join(event.join);
        if (this.options.verbose) showEvent(event, command.startedAt);
      },
    });
    const seconds = await command.secondsToEnd().finally(() => this.saveEvents(run, command));
    const { steps, rows, workers } = await command.waitFor('done');

    // Validation inside the job would count towards its time.
    const evaluation = new Command(['evaluate', model, test, '--json'], { env: ENVIRONMENT });
    await evaluation.secondsToEnd();
    const score = evaluation.events[0][job.metric];
    if (score === undefined || typeof workers === 'number') throw new Error(`${run.title} gave no result.`);

    terminal.say(`${run.title}: ${seconds.toFixed(1)} s, ${job.metric} ${formatMetric(job.metric, score)}`);
    if (devices.length > 0) showWorkers(workers);
    const trained = workers.filter((worker) => worker.rows > 0);
    if (new Set(trained.map(({ stateHash }) => stateHash)).size > 1)
      throw new Error('The workers ended with different weights.');
    const [weights] = readdirSync(model).filter((file) => file.startsWith('weights-'));
    const weightBytes = statSync(join(model, weights)).size;
    return { seconds, score, steps, rows, weightBytes, workers };
  }

  private saveEvents({ title }: Run, { events, startedAt }: Command): void {
    const folder = this.options.events;
    if (folder === undefined) return;
    mkdirSync(folder, { recursive: true });
    const lines = events.map((event) => JSON.stringify({ ...event, at: (event.at - startedAt) / 1000 }));
    writeFileSync(join(folder, `${title.replace(/[^\w.]+/g, '-')}.jsonl`), `${lines.join('\n')}\n`);
  }
}

function showEvent({ event, at, message, ...fields }: CommandEvent, startedAt: number): void {
  if (event === 'step') return;
  const detail = message ?? (event === 'listening' || event === 'done' ? '' : JSON.stringify(fields));
  terminal.say(`${((at - startedAt) / 1000).toFixed(1).padStart(7)} s  ${event} ${detail}`);
}

function showWorkers(workers: readonly WorkerSummary[]): void {
  terminal.table(
    workers.map(({ name, rows, link, bytesSent, device }) => [
      `  ${name}`,
      `${formatCount(rows)} rows`,
      `${formatBytes(bytesSent)} sent`,
      `link: ${link}`,
      device,
    ]),
  );
}
