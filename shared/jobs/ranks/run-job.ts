import { causeOf, InputError, JobError, quote } from '../../base/errors.ts';
import type { Chunk } from '../../data/frame/chunk.ts';
import type { ChunkSource } from '../../data/frame/chunks.ts';
import { decodeChunk } from '../../data/frame/ipc.ts';
import type { MeshPort } from '../../mesh/protocol/mesh-port.ts';
import type { ToRank } from '../../mesh/protocol/ranks.ts';
import { newJobId } from '../../mesh/protocol/spec.ts';
import type { Update } from '../../mesh/protocol/updates.ts';
import { Driver } from '../driver/driver.ts';
import { RowPartitioner } from './row-partitioner.ts';
import { RunMachine, type RunEffect } from './run-machine.ts';
import type { RankSetup } from './setup.ts';
import { decodeValue, encodeValue } from './values.ts';

const TICK_MILLISECONDS = 1000;

export interface Bundle {
  readonly name: string;
  readonly source: Uint8Array;
  readonly needsNode: boolean;
  /** The frames of a stack trace that lie in the user's own files, as `file:line:column`. */
  locate(stack: string): string[];
}

/** What a rank has printed. */
export interface LogLine {
  /** The rank's number, from 0. */
  readonly rank: number;
  /** What it printed, which may be several lines. */
  readonly text: string;
  /** It came from `console.warn`, `console.error` or standard error. */
  readonly isError: boolean;
}

export interface RunJob extends Pick<RankSetup, 'args' | 'properties' | 'output'> {
  readonly bundle: Bundle;
  readonly worldSize: number;
  readonly maxRestarts: number;
  readonly useGpu: boolean;
  readonly data?: ChunkSource;
  readonly epochs: number;
  readonly signal?: AbortSignal;
  onLog(line: LogLine): void;
  readonly onUpdate: (update: Update) => void;
  /** The rank writes no more until this resolves. */
  readonly onRows?: (chunk: Chunk) => Promise<void>;
}

function rankError(
  { bundle }: RunJob,
  { rank, name, said }: Extract<RunEffect, { type: 'threw' }>,
): JobError {
  const places = bundle.locate(said.stack);
  const error = new JobError(
    `Rank ${rank} on worker ${quote(name)} failed${places.length > 0 ? ` at ${places[0]}` : ''}: ${said.text}`,
  );
  if (places.length > 0)
    error.stack = [`JobError: ${error.message}`, ...places.map((place) => `    at ${place}`)].join('\n');
  return error;
}

function requireSendable({ args, properties }: RunJob): void {
  try {
    encodeValue([args, properties]);
  } catch (error) {
    throw new InputError(
      `The arguments cannot be sent to the ranks (${causeOf(error)}); give plain data, and make the rest in the function.`,
    );
  }
}

/** Runs the user's function on a mesh, and gives rank 0's result. */
export function runOnRanks(mesh: MeshPort, job: RunJob): Promise<unknown> {
  const { bundle, worldSize, args, properties, output, useGpu, data, signal, onUpdate } = job;
  requireSendable(job);
  const machine = new RunMachine({
    worldSize,
    maxRestarts: job.maxRestarts,
    needsNode: bundle.needsNode,
    firstRun: newJobId() >>> 1,
  });
  const partitioner = data && new RowPartitioner(data, worldSize, job.epochs);
  const dataset = data && { source: data.source, columns: data.columns };
  let state: Uint8Array | undefined;
  let written = 0;

  const serve = async ({ run, rank, id, said }: Extract<RunEffect, { type: 'heard' }>): Promise<void> => {
    let told: ToRank = { type: 'taken' };
    if (said.type === 'log') {
      job.onLog({ rank, text: said.text, isError: said.isError });
      driver.command({
        type: 'publish',
        update: { type: 'notice', text: `[rank ${rank}] ${said.text.slice(0, 1000)}` },
      });
      return;
    }
    if (said.type === 'saved') state = said.state;
    else if (said.type === 'wants-rows')
      told = {
        type: 'rows',
        pass: said.pass,
        arrow: (await partitioner?.next(run, rank, said.pass)) ?? null,
      };
    else {
      const chunk = decodeChunk(said.arrow, { source: 'the output', firstRow: written });
      written += chunk.rowCount;
      await job.onRows?.(chunk);
    }
    driver.command({ type: 'send', id, messages: [{ type: 'rank', run, told }] });
  };

  const carryOut = (effect: RunEffect): void => {
    if (effect.type === 'start') {
      if (written > 0)
        throw new JobError(
          'A worker was lost after rows were written, and a restart would write them twice; run the job again.',
        );
      const { run, ring, restarts } = effect;
      const setup = encodeValue({ args, properties, restarts, state, dataset, output } satisfies RankSetup);
      for (const id of ring)
        driver.command({
          type: 'send',
          id,
          messages: [{ type: 'code', run, ring: [...ring], source: bundle.source, setup, useGpu }],
        });
    } else if (effect.type === 'heard') serve(effect).catch((error: unknown) => driver.fail(error));
    else if (effect.type === 'threw') driver.fail(rankError(job, effect));
    else if (effect.type === 'fail')
      driver.fail(signal?.aborted ? signal.reason : new JobError(effect.reason), {
        outcome: effect.stopped ? 'stopped' : 'failed',
      });
    else if (effect.type === 'finish')
      driver.finish((decodeValue(effect.result) as { result?: unknown }).result);
    else if (effect.type === 'publish') driver.publish(effect.update);
    else driver.command(effect);
  };

  const about = {
    runsCode: true,
    downloadBytes: bundle.source.length,
    summary: `Runs ${bundle.name} on ${worldSize} ranks.`.slice(0, 500),
  };
  const driver = new Driver<unknown>(
    { mesh, title: `run ${bundle.name}`, about, tickMilliseconds: TICK_MILLISECONDS, onUpdate, signal },
    (event) => {
      for (const effect of machine.handle(event)) if (!driver.isOver) carryOut(effect);
    },
  );
  return driver.ended.finally(() => partitioner?.close());
}
