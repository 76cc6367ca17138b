import { InputError, JobError } from '../../base/errors.ts';
import { ThreadPool } from '../replica/pool.ts';
import { Connection, type ConnectionSettings, type Disconnect } from './connection.ts';

/** In seconds. They add up to about a minute. */
const RECONNECT_DELAYS = [0.2, 0.5, 1, 2, 2, 4, 4, 8, 8, 8, 8, 8, 8];

export interface WorkerSettings extends ConnectionSettings {
  readonly threads: number;
  readonly timeShare?: number;
  /** Never gives up on the coordinator, since a device may be off the network for long after its sleep. */
  readonly persistent?: boolean;
  readonly signal?: AbortSignal;
}

function sleep(seconds: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const wake = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', wake);
      resolve();
    };
    const timer = setTimeout(wake, 1000 * seconds);
    signal?.addEventListener('abort', wake);
  });
}

async function reconnect(settings: WorkerSettings, pool: ThreadPool): Promise<Connection | undefined> {
  settings.onStatus({ state: 'reconnecting' });
  for (let tries = 0; settings.persistent === true || tries < RECONNECT_DELAYS.length; tries++) {
    await sleep(RECONNECT_DELAYS[Math.min(tries, RECONNECT_DELAYS.length - 1)], settings.signal);
    if (settings.signal?.aborted) return undefined;
    const connection = new Connection(settings, pool);
    try {
      await connection.open();
      return connection;
    } catch (error) {
      if (error instanceof InputError) throw error;
    }
  }
  throw new JobError('The coordinator has been out of reach for a minute; join again when it is back.');
}

/** Works for the mesh at the link until the mesh ends or the signal says to leave. */
export async function runWorker(settings: WorkerSettings): Promise<void> {
  const { backend, threads, timeShare, platform, signal } = settings;
  const pool = new ThreadPool({
    backend,
    threads,
    timeShare,
    spawn: platform.spawnThread,
    sharedMemory: platform.sharedMemory,
  });
  let connection: Connection | undefined = new Connection(settings, pool);
  const leave = (): void => connection?.end({ kind: 'goodbye', error: null });
  signal?.addEventListener('abort', leave);
  try {
    await pool.ready;
    await connection.open();
    while (connection && !signal?.aborted) {
      const ending: Disconnect = await connection.ended;
      if (ending.kind === 'goodbye' && ending.error !== null) throw new JobError(ending.error);
      connection = ending.kind === 'lost' ? await reconnect(settings, pool) : undefined;
    }
  } finally {
    leave();
    pool.terminate();
  }
}
