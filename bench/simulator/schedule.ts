import type { Hasher } from '../../shared/base/hash.ts';
import { deriveKey, uniformSource } from '../../shared/base/random.ts';
import { Cursor } from '../../shared/data/rows/cursor.ts';
import type { NetworkSettings } from './network.ts';
import type { SimulatedWorker, Traits } from './worker.ts';
import { World } from './world.ts';

/**
 * Runs one seeded job of 2 to 64 workers through faults, and throws on any broken promise. Most
 * schedules crash, freeze, cut and add workers. Every fifth corrupts a replica or poisons its
 * numbers instead, and loses no workers: those faults show only beside a healthy one.
 *
 * Every fourth runs under `--sync auto`, from the start or from the admin's switch, on links or on Wi-Fi.
 * Their jobs are longer and have more to send, so that most of them come to overlap their rounds.
 */
export function runSchedule(seed: number, hash: Hasher): World {
  const random = uniformSource(deriveKey(seed));
  const between = (low: number, high: number): number => low + Math.floor(random() * (high - low + 1));
  const lying = seed % 5 === 0;
  const count = Math.max(lying ? 3 : 2, Math.round(2 * 32 ** (random() ** 3)));
  const auto = seed % 4 === 1;
  const batchSize = between(1, auto ? 12 : 4 * count);
  const batching = {
    batchSize,
    rowCount: between(batchSize, (auto ? 150 : 6) * batchSize),
    microBatch: between(1, 4),
    localSteps: 1,
    seed,
    shuffle: true,
  };
  const maxSteps = (count > 16 ? 6 : 30) * (auto ? 15 : 1);
  const cursor = new Cursor({ ...batching, epochs: between(2, 6), maxSteps });
  const jitter = between(1, 30);
  const latency = (): number => (random() < 0.002 ? 1500 : jitter) * random();
  const network: NetworkSettings =
    auto && random() < 0.5
      ? { kind: 'wifi', latency, bytesPerMillisecond: 10_000 }
      : { kind: 'links', latency, bytesPerMillisecond: 1000, coordinatorBytesPerMillisecond: Infinity };
  const gradientBytes = auto ? between(1000, 100_000) : 10_000;
  const sync = random() < 0.2 ? 'switched' : 'auto';
  const world = new World(
    {
      cursor,
      minWorkers: lying ? 2 : between(1, 2),
      useAll: lying || random() < 0.6,
      partitions: lying ? 0 : between(0, 6),
      length: between(2, 40),
      chunkLength: between(1, 9),
      twoPhases: true,
      sync: auto ? sync : 'exact',
      gradientBytes,
      stateBytes: 3 * gradientBytes,
      bytesPerRow: 10,
      network,
      messageMilliseconds: 0,
      roundMilliseconds: 1,
      checkpointEvery: auto ? between(7, 200) : 7,
    },
    hash,
  );
  const { clock } = world;
  const pace = between(1, 30);
  const traits = (): Traits => ({
    milliseconds: between(pace, 3 * pace) * (random() < 0.1 ? 10 : 1),
    old: random() < 0.03,
  });
  const victim = (): SimulatedWorker | undefined => world.alive().at(between(0, world.alive().length - 1));
  const rejoin = (): void => clock.after(between(0, 8000), () => world.join(traits()));
  for (let joined = 0; joined < count; joined++) clock.after(between(0, 100), () => world.join(traits()));
  world.onDisconnect = rejoin;
  if (world.settings.sync === 'switched') clock.after(between(0, 5000), () => world.switchToAuto());

  const crash = (worker: SimulatedWorker): void => {
    world.crash(worker, random() < 0.3);
    rejoin();
  };
  const freeze = (worker: SimulatedWorker, milliseconds: number): void => {
    worker.frozenUntil = Math.max(worker.frozenUntil, clock.now + milliseconds);
  };
  const losses: ((worker: SimulatedWorker) => void)[] = [
    crash,
    (): void => world.alive().forEach(crash),
    (worker): void => freeze(worker, between(10, 12_000)),
    (): void => {
      const milliseconds = between(5000, random() < 0.1 ? 200_000 : 20_000);
      for (const worker of world.alive()) freeze(worker, milliseconds + between(0, 8000));
    },
    (worker): void =>
      world.alive().forEach((other) => Math.abs(other.id - worker.id) === 1 && world.cut(worker, other)),
    (worker): void => world.alive().forEach((other) => other.id > worker.id && world.cut(worker, other)),
    (): void => void world.join(traits()),
  ];
  const lies: ((worker: SimulatedWorker) => void)[] = [
    (worker): void => {
      worker.poisonedFrom = world.commits.length + between(0, 3);
    },
    (worker): void => {
      worker.state[0]++;
      world.corrupted.add(worker);
    },
  ];

  // Faults follow the job's progress, so that they land in every phase however long it takes.
  const faults = lying ? lies : losses;
  const due = Array.from({ length: lying ? 1 : between(1, 6) }, () =>
    between(0, cursor.totalSteps - (lying ? 2 : 0)),
  ).sort((a, b) => b - a);
  clock.every(7, () => {
    if (world.commits.length < (due.at(-1) ?? Infinity)) return;
    due.pop();
    clock.after(lying ? 0 : between(0, 300), () => {
      const worker = victim();
      if (worker) faults[between(0, faults.length - 1)](worker);
    });
  });
  world.run();
  return world;
}
