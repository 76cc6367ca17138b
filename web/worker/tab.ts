import { Peer } from 'peerjs';
import type { WorkerPlatform } from '../../shared/mesh/worker/platform.ts';
import { runWorker, type WorkerSettings } from '../../shared/mesh/worker/worker.ts';
import { connect, threadSpawner } from './platform.ts';

function browserPlatform(link: URL): WorkerPlatform {
  return {
    runtime: 'browser',
    sharedMemory: crossOriginIsolated,
    spawnThread: threadSpawner(() => new Worker(new URL('./thread.ts', import.meta.url), { type: 'module' })),
    spawnRank: threadSpawner(
      () => new Worker(new URL('./rank-thread.ts', import.meta.url), { type: 'module' }),
    ),
    connect: (route, events) => connect(link, route, events),
    createPeer: (id, options) => Promise.resolve(new Peer(id, options)),
  };
}

/** Keeps a phone's screen on. The browser lets go whenever the tab is hidden, so it is asked again. */
function stayAwake(until: AbortSignal): void {
  const request = async (): Promise<void> => {
    if (!('wakeLock' in navigator) || document.hidden) return;
    const lock = await navigator.wakeLock.request('screen');
    if (until.aborted) await lock.release();
    else until.addEventListener('abort', () => void lock.release());
  };
  // Battery savers refuse. The worker then rejoins after sleep.
  const tryToRequest = (): void => void request().catch(() => undefined);
  document.addEventListener('visibilitychange', tryToRequest, { signal: until });
  tryToRequest();
}

export async function workInThisTab(settings: Omit<WorkerSettings, 'platform'>): Promise<void> {
  const working = new AbortController();
  stayAwake(working.signal);
  await runWorker({ ...settings, persistent: true, platform: browserPlatform(settings.link) }).finally(() =>
    working.abort(),
  );
}
