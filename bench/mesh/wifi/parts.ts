/** What more devices give on a link like home Wi-Fi, against exact training on one host. */
import { formatMetric } from '../../../shared/base/format.ts';
import type { Flags } from '../../command.ts';
import { percent, terminal, times } from '../../setting.ts';
import { chromiumTab, nodeWorker, slowNodeWorker } from './devices.ts';
import { JOBS, type JobName } from './jobs.ts';
import { HOME_WIFI } from './network.ts';
import type { WifiOptions } from './options.ts';
import { Runs, type MeshSetup, type Outcome } from './runs.ts';

interface Case extends Partial<MeshSetup> {
  readonly job: JobName;
}

interface Part {
  readonly seeds: readonly number[];
  readonly cases: Readonly<Record<string, Case>>;
}

const TWO_HOSTS: MeshSetup = { hosts: 2, medium: HOME_WIFI, device: nodeWorker, flags: [] };

function crowdOf(hosts: number, job: JobName): Case {
  return { job, hosts, flags: ['--min-workers', hosts, '--use-all'] };
}

function listParts({ job }: WifiOptions): Record<string, Part> {
  // Of the three models, mlp has the most bytes to send for each second of compute.
  const hardest = job ?? 'mlp';
  return {
    wifi: {
      seeds: [0, 1, 2],
      cases: {
        cnn: { job: 'cnn' },
        'cnn-webrtc': { job: 'cnn', flags: ['--transport', 'webrtc'] },
        lenet: { job: 'lenet' },
        mlp: { job: 'mlp' },
      },
    },
    'wifi-models': {
      seeds: [0],
      cases: {
        regression: { job: 'regression' },
        lstm: { job: 'lstm' },
        'batch-norm': { job: 'batch-norm' },
      },
    },
    'wifi-devices': {
      seeds: [0],
      cases: {
        tab: { job: hardest, device: chromiumTab },
        third: { job: hardest, device: slowNodeWorker },
        loss: { job: hardest, medium: { ...HOME_WIFI, loss: 0.01 } },
        far: { job: hardest, medium: { bytesPerSecond: 2e6, oneWayMilliseconds: 25, loss: 0 } },
      },
    },
    crowd: {
      seeds: [0],
      cases: Object.fromEntries([4, 8, 16].map((hosts) => [hosts, crowdOf(hosts, job ?? 'lenet')])),
    },
  };
}

/** A crowd's accuracy says nothing about local steps if some stood by, or if the job took exact steps. */
function checkCrowd(hosts: number, { workers, rows, steps, weightBytes }: Outcome): void {
  const active = workers.filter((worker) => worker.rows >= rows / hosts / 4).length;
  if (active < hosts) throw new Error(`Only ${active} of ${hosts} workers took a real share of the rows.`);
  // An exact step sends more than the weights' size from every worker.
  if (workers.some(({ bytesSent }) => bytesSent / steps > weightBytes / 4))
    throw new Error('The workers sent so much that many of their steps must have been exact.');
}

function mean(outcomes: readonly Outcome[], figure: (outcome: Outcome) => number): number {
  return outcomes.reduce((total, outcome) => total + figure(outcome), 0) / outcomes.length;
}

/** Means over the seeds. A crowd shares the cores, so its time means nothing. */
function figures({ job, hosts = 2 }: Case, alone: Outcome[], together: Outcome[]): Record<string, string> {
  const { metric } = JOBS[job];
  const [secondsAlone, seconds] = [alone, together].map((runs) => mean(runs, (run) => run.seconds));
  const [scoreAlone, score] = [alone, together].map((runs) => mean(runs, (run) => run.score));
  const ifCompared = (text: string): string => (alone.length > 0 ? text : '');
  const remoteShare = mean(together, ({ workers, rows }) => {
    const remote = workers.filter(({ name }) => !name.startsWith('local'));
    return remote.reduce((total, worker) => total + worker.rows, 0) / rows;
  });
  return {
    ...(hosts === 2 && {
      'one host': ifCompared(`${secondsAlone.toFixed(1)} s`),
      'two hosts': `${seconds.toFixed(1)} s`,
      'speed-up': ifCompared(times(secondsAlone / seconds)),
    }),
    'rows of other hosts': percent(remoteShare),
    metric,
    alone: ifCompared(formatMetric(metric, scoreAlone)),
    together: formatMetric(metric, score),
    'change in points': ifCompared((100 * (score - scoreAlone)).toFixed(2)),
  };
}

async function runPart({ seeds, cases }: Part, options: WifiOptions, runs: Runs): Promise<void> {
  const rows: Record<string, string>[] = [];
  for (const [name, trial] of Object.entries(cases)) {
    if (options.case && !options.case.includes(name)) continue;
    for (const sync of options.flags ?? ['--sync auto']) {
      const flags: Flags = [...(trial.flags ?? []), ...(sync.match(/\S+/g) ?? [])];
      const setup = { ...TWO_HOSTS, ...trial, flags };
      const title = name.startsWith(trial.job) ? name : `${name} (${trial.job})`;
      const alone: Outcome[] = [];
      const together: Outcome[] = [];
      for (const seed of options.seeds ?? seeds) {
        if (options.baseline) alone.push(await runs.onOneHost(trial.job, seed));
        const outcome = await runs.onMesh(
          { title: `${title} ${sync}, seed ${seed}`, job: trial.job, seed },
          setup,
        );
        if (setup.hosts > 2) checkCrowd(setup.hosts, outcome);
        together.push(outcome);
      }
      rows.push({ case: title, flags: sync, ...figures(trial, alone, together) });
    }
  }
  if (rows.length > 0) terminal.table([Object.keys(rows[0]), ...rows.map((row) => Object.values(row))]);
}

export function wifiParts(options: WifiOptions): Record<string, () => Promise<void>> {
  const parts = Object.entries(listParts(options));
  const known = parts.flatMap(([, { cases }]) => Object.keys(cases));
  if (options.case?.some((name) => !known.includes(name)))
    throw new Error(`The cases are ${known.join(', ')}.`);
  const runs = new Runs(options);
  return Object.fromEntries(parts.map(([name, part]) => [name, () => runPart(part, options, runs)]));
}
