/** Usage: npm run simulate -- [SCHEDULES [FIRST_SEED]], or npm run simulate -- scale */
import { Terminal } from '../node/cli/terminal.ts';
import { messageOf } from '../shared/base/errors.ts';
import { formatCount, formatDuration } from '../shared/base/format.ts';
import { loadHasher } from '../shared/base/hash.ts';
import { Cursor } from '../shared/data/rows/cursor.ts';
import { runSchedule } from './simulator/schedule.ts';
import { World } from './simulator/world.ts';

const hash = await loadHasher();

function runSchedules(count: number, first: number): void {
  let violations = 0;
  for (let seed = first; seed < first + count; seed++) {
    try {
      runSchedule(seed, hash);
    } catch (error) {
      violations++;
      console.log(`Seed ${seed}: ${messageOf(error)}`);
    }
  }
  console.log(`${formatCount(count)} schedules, ${violations} violations.`);
  process.exitCode = violations > 0 ? 1 : 0;
}

/** `cnn` with 64 rows a worker. The inputs are those that docs/performance.md states. */
function stepSeconds(workers: number, latency: number, linkBytesPerMillisecond: number): number {
  const batchSize = 64 * workers;
  const cursor = new Cursor({
    rowCount: 3 * batchSize,
    batchSize,
    microBatch: 16,
    epochs: 1,
    localSteps: 1,
    seed: 0,
    shuffle: false,
  });
  const world = new World(
    {
      ...{ cursor, minWorkers: workers, useAll: true, partitions: 0, overlap: false },
      // One frame stands for about as many bytes as a real one holds.
      ...{ length: Math.max(workers, 28), chunkLength: 1, gradientBytes: 1_686_576, bytesPerRow: 788 },
      ...{ latency: () => latency, linkBytesPerMillisecond },
      coordinator: { bytesPerMillisecond: 115_000, millisecondsAMessage: 0.1 },
    },
    hash,
  );
  for (let joined = 0; joined < workers; joined++) world.join({ milliseconds: 10 });
  world.run();
  return (world.commits[1] - world.commits[0]) / 1000;
}

function estimateScale(): void {
  const rows = [2, 16, 64, 256, 1000].map((workers) => {
    const times = [stepSeconds(workers, 0.25, 50_000), stepSeconds(workers, 2.5, 10_000)];
    return [
      String(workers),
      ...times.flatMap((seconds) => [formatDuration(seconds), formatCount((64 * workers) / seconds)]),
    ];
  });
  new Terminal().table([['Workers', 'Wired step', 'Rows a second', 'Wi-Fi step', 'Rows a second'], ...rows]);
}

const [what = '10000', first = '0'] = process.argv.slice(2);
if (what === 'scale') estimateScale();
else runSchedules(Number(what), Number(first));
