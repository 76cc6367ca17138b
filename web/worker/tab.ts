import { Peer } from 'peerjs';
import { JobError } from '../../shared/errors.ts';
import type { ThreadReply } from '../../shared/replica/thread.ts';
import {
  socketUrl,
  type Socket,
  type SocketEvents,
  type WorkerPlatform,
} from '../../shared/worker/platform.ts';
import { runWorker, type WorkerSettings } from '../../shared/worker/worker.ts';

function connect(url: URL, events: SocketEvents): Promise<Socket> {
  const socket = new WebSocket(url);
  socket.binaryType = 'arraybuffer';
  return new Promise((resolve, reject) => {
    socket.onclose = () => reject(new JobError('The coordinator does not answer; check that it still runs.'));
    socket.onmessage = ({ data }: MessageEvent<ArrayBuffer>) => events.packet(new Uint8Array(data));
    socket.onopen = () => {
      socket.onclose = () => events.closed();
      resolve({ send: (packet) => socket.send(packet), close: () => socket.close() });
    };
  });
}

function browserPlatform(link: URL): WorkerPlatform {
  return {
    runtime: 'browser',
    sharedMemory: crossOriginIsolated,
    spawnThread(onReply, onCrash) {
      const thread = new Worker(new URL('./thread.ts', import.meta.url), { type: 'module' });
      thread.onmessage = ({ data }: MessageEvent<ThreadReply>) => onReply(data);
      thread.onerror = ({ message }) => onCrash(message || 'its script did not load');
      return { post: (request) => thread.postMessage(request), terminate: () => thread.terminate() };
    },
    connect: (route, events) => connect(socketUrl(link, route), events),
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
  await runWorker({ ...settings, platform: browserPlatform(settings.link) }).finally(() => working.abort());
}
