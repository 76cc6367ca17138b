import { InputError, JobError, quote } from '../../shared/base/errors.ts';
import { plural } from '../../shared/base/format.ts';
import { DataFrame } from '../../shared/data/dataframe/data-frame.ts';
import { typedInput } from '../../shared/jobs/ranks/column-types.ts';
import { linesOf, outputOf } from '../../shared/jobs/ranks/output.ts';
import { runOnRanks, type RunJob } from '../../shared/jobs/ranks/run-job.ts';
import { bundleEntry } from '../run/bundle.ts';
import type { RunFlags } from './flags.ts';
import { Interrupted, onInterrupt } from './interrupt.ts';
import { readData } from './read-data.ts';
import { Terminal } from './terminal.ts';
import { withMesh } from './with-mesh.ts';
import { prepareOutput } from './write-data.ts';

const plain = (_: string, value: unknown): unknown =>
  typeof value === 'bigint'
    ? String(value)
    : ArrayBuffer.isView(value) || value instanceof Set
      ? [...(value as Set<unknown>)]
      : value instanceof Map
        ? Object.fromEntries(value)
        : value;

export async function runModule(module: string, args: readonly string[], flags: RunFlags): Promise<void> {
  const {
    ranks: worldSize = flags.mesh === undefined ? flags.workers : 1,
    maxRestarts,
    useGpu = false,
    property = [],
  } = flags;
  if (worldSize === 0)
    throw new InputError('With --workers 0 the number of ranks is not known; add --ranks.');
  const terminal = new Terminal(flags.json, flags.out === '-');
  const write = flags.out === undefined ? undefined : await prepareOutput(flags.out, flags.format);
  const bundle = await bundleEntry(module);
  const interrupt = onInterrupt();
  const frame = flags.data === undefined ? undefined : await readData(flags.data, flags, terminal);
  const { data, inherited } = await typedInput(frame?.rows);
  const job: RunJob = {
    ...{ bundle, worldSize, maxRestarts, useGpu, args, data, epochs: 1, signal: interrupt },
    properties: Object.fromEntries(property),
    onLog(line) {
      terminal.event({ event: 'log', rank: line.rank, text: line.text });
      if (!terminal.json) for (const text of linesOf(line)) terminal.say(text);
    },
    onUpdate(update) {
      if (update.type === 'notice') terminal.notice(update.text);
      else if (update.type === 'paused' && (flags.mesh !== undefined || worldSize > flags.workers))
        terminal.notice(update.reason);
    },
  };
  let result: unknown;
  try {
    await withMesh(flags, terminal, 'needs all', async (connection) => {
      connection.announce();
      const start = async (more: Partial<RunJob>): Promise<unknown> => {
        result = await runOnRanks(connection.mesh, { ...job, ...more });
        return result;
      };
      if (!write) return start({});
      const rows = await outputOf((onRows, signal) =>
        start({ onRows, output: { inherited }, signal: AbortSignal.any([signal, interrupt]) }),
      );
      terminal.say(
        `Wrote ${plural(await write(new DataFrame(rows), frame), 'row')} to ${quote(flags.out ?? '')}.`,
      );
      return undefined;
    });
  } catch (error) {
    if (interrupt.aborted) throw new Interrupted('The job was stopped.', interrupt.reason as number);
    if (error instanceof JobError && !terminal.json)
      for (const frame of error.stack?.split('\n').slice(2) ?? [])
        if (/^ {4}at [^ ]+:\d+:\d+$/.test(frame) && !frame.includes('.cjs:'))
          terminal.say(`Called from ${frame.slice(7)}`);
    throw error;
  }
  const text = JSON.stringify(result, plain) as string | undefined;
  terminal.event({ event: 'done', result: JSON.parse(text ?? 'null') as unknown });
  if (!terminal.json && text !== undefined) terminal.say(text);
}
