/** Estimates for `cnn` on many devices. The inputs are those that docs/performance.md states. */
import { Terminal } from '../../node/cli/terminal.ts';
import { formatCount, formatDuration } from '../../shared/base/format.ts';
import type { Hasher } from '../../shared/base/hash.ts';
import { Cursor } from '../../shared/data/rows/cursor.ts';
import { times } from '../setting.ts';
import type { NetworkSettings } from './network.ts';
import { World, type WorldSettings } from './world.ts';

const BATCH = 64;
const MICRO_BATCH = { rows: 16, milliseconds: 10 };
const GRADIENT_BYTES = 1_686_576;
const WIRES: NetworkSettings = {
  kind: 'links',
  latency: () => 0.25,
  bytesPerMillisecond: 50_000,
  coordinatorBytesPerMillisecond: 115_000,
};
const WIFI: NetworkSettings = { kind: 'wifi', latency: () => 3, bytesPerMillisecond: 24_000 };

type Job = Pick<WorldSettings, 'cursor' | 'network' | 'sync' | 'useAll' | 'minWorkers'>;

function cursorFor(rowCount: number, batchSize: number, epochs: number): Cursor {
  const microBatch = MICRO_BATCH.rows;
  return new Cursor({ rowCount, batchSize, microBatch, epochs, localSteps: 1, seed: 0, shuffle: true });
}

/** On Wi-Fi, the first device is the coordinator's own machine. */
function run(devices: number, job: Job, hash: Hasher): World {
  const isWifi = job.network.kind === 'wifi';
  const world = new World(
    {
      ...job,
      partitions: 0,
      twoPhases: false,
      // One frame stands for about as many bytes as a real one holds.
      length: Math.max(devices, 28),
      chunkLength: 1,
      gradientBytes: GRADIENT_BYTES,
      // The weights and Adam's two slots. The wired figures are of one step, after those have arrived.
      stateBytes: isWifi ? 3 * GRADIENT_BYTES : 0,
      bytesPerRow: 490,
      messageMilliseconds: 0.1,
      roundMilliseconds: 17,
    },
    hash,
  );
  for (let joined = 0; joined < devices; joined++)
    world.join({ milliseconds: MICRO_BATCH.milliseconds, local: isWifi && joined === 0 });
  world.run();
  return world;
}

/** An exact step in which every device has a batch of its own. */
function stepSeconds(devices: number, network: NetworkSettings, hash: Hasher): number {
  const cursor = cursorFor(4 * BATCH * devices, BATCH * devices, 1);
  const { commits } = run(
    devices,
    { cursor, network, sync: 'exact', useAll: true, minWorkers: devices },
    hash,
  );
  return (commits[2] - commits[1]) / 1000;
}

export function estimateWires(hash: Hasher): void {
  const rows = [2, 16, 64, 256, 1000].map((workers) => {
    const seconds = stepSeconds(workers, WIRES, hash);
    return [String(workers), formatDuration(seconds), formatCount((BATCH * workers) / seconds)];
  });
  new Terminal().table([['Workers', 'Step', 'Rows a second'], ...rows]);
}

export function estimateWifi(hash: Hasher): void {
  const aloneSeconds = ((BATCH / MICRO_BATCH.rows) * MICRO_BATCH.milliseconds) / 1000;
  function wholeJob(devices: number, sync: Job['sync'], epochs: number, useAll = false): string {
    const cursor = cursorFor(60_000, BATCH, epochs);
    const world = run(devices, { cursor, network: WIFI, sync, useAll, minWorkers: 1 }, hash);
    const seconds = world.clock.now / 1000;
    return `${times((cursor.totalSteps * aloneSeconds) / seconds)} on ${world.largestRing}`;
  }
  const rows = [2, 8, 30].map((devices) => [
    String(devices),
    wholeJob(devices, 'exact', 3),
    times((devices * aloneSeconds) / stepSeconds(devices, WIFI, hash)),
    wholeJob(devices, 'auto', 3),
    wholeJob(devices, 'auto', 3, true),
    wholeJob(devices, 'auto', 30),
  ]);
  const titles = ['Devices', 'Exact', 'Exact, all', 'Auto', 'Auto, all', 'Auto, 30 epochs'];
  new Terminal().table([titles, ...rows]);
}
