import { once } from 'node:events';
import { WebSocket } from 'ws';
import { uniformSource } from '../../shared/base/random.ts';
import { PROTOCOL_VERSION } from '../../shared/mesh/protocol/messages.ts';
import type { MeshStatus } from '../../shared/mesh/protocol/status.ts';
import type { Update } from '../../shared/mesh/protocol/updates.ts';
import { encodePacket } from '../../shared/mesh/protocol/wire.ts';
import { socketUrl } from '../../shared/mesh/worker/platform.ts';

export interface Crowd {
  /** Reports so many more steps, and new figures for each worker. */
  advance(steps: number): void;
  close(): void;
}

/** Loads a real coordinator's page with a made-up job, whose workers compute nothing. */
export async function crowd(admin: string, count: number): Promise<Crowd> {
  const open = async (route: string, hello: object): Promise<WebSocket> => {
    const socket = new WebSocket(socketUrl(new URL(admin), route));
    await once(socket, 'open');
    socket.send(encodePacket([{ type: 'hello', version: PROTOCOL_VERSION, ...hello }]));
    return socket;
  };
  const sockets = await Promise.all(
    Array.from({ length: count }, async (_, index) => {
      const runtime = index % 3 === 0 ? 'node' : 'browser';
      const socket = await open('control', { name: `desk-${index + 1}`, runtime, localKey: null });
      await once(socket, 'message');
      return socket.on('message', () => socket.send(encodePacket([{ type: 'beat', computing: null }])));
    }),
  );
  const job = await open('jobs', { title: 'a made-up job' });
  const joined = ((await (await fetch(`${admin}status`)).json()) as MeshStatus).workers;
  const publish = (updates: readonly Update[]): void =>
    job.send(encodePacket(updates.map((update) => ({ type: 'publish', update }))));
  const next = uniformSource(1);
  let step = 0;
  publish([{ type: 'started', step, totalSteps: 200_000, stepsPerEpoch: 1000 }]);
  return {
    advance(steps) {
      for (const end = step + steps; step < end;) {
        const loss = (1 + next()) * (0.1 + 1 / (1 + ++step / 5000));
        publish([{ type: 'step', step, loss, workers: count, rows: 6400 * step, seconds: step / 50 }]);
        if (step % 1000 === 0)
          publish([{ type: 'validation', step, metrics: { loss, accuracy: 1 - loss / 3 } }]);
      }
      const workers = joined.map((worker, rank) => {
        const compute = 0.4 + 0.3 * next();
        const pace = {
          rank,
          share: 1 / count,
          compute,
          wire: 0.2,
          wait: 0.8 - compute,
          bytesPerSecond: 1e7 * compute,
        };
        return {
          ...worker,
          role: 'working',
          link: rank % 17 === 5 ? 'relay' : 'webrtc',
          rows: 64 * step,
          pace,
        } as const;
      });
      publish([{ type: 'workers', workers }]);
    },
    close: () => [job, ...sockets].forEach((socket) => socket.terminate()),
  };
}
