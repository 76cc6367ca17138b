import type { LinkSpeed } from '../../shared/mesh/coordinator/planner.ts';
import { Pipe, type Clock } from './clock.ts';

/** The coordinator's machine. Every other host has the id of its worker. */
export const COORDINATOR = 0;

/** What one connection sends before the next has its turn on a shared medium. */
const TURN_BYTES = 16_384;

export type NetworkSettings = { readonly latency: () => number; readonly bytesPerMillisecond: number } & (
  { readonly kind: 'links'; readonly coordinatorBytesPerMillisecond: number } | { readonly kind: 'wifi' }
);

export interface Network {
  /** What is sent from one host to another on one connection arrives in order. */
  connect(from: number): Pick<Pipe, 'send'>;
  /** What a worker's probe finds on an idle network. */
  speed(): LinkSpeed;
}

/** Each connection has a link of its own, and those from the coordinator also share its uplink. */
function separateLinks(clock: Clock, settings: Extract<NetworkSettings, { kind: 'links' }>): Network {
  const { latency, bytesPerMillisecond } = settings;
  const uplink = new Pipe(clock, () => 0, settings.coordinatorBytesPerMillisecond);
  return {
    connect(from) {
      const link = new Pipe(clock, latency, bytesPerMillisecond);
      if (from !== COORDINATOR) return link;
      return { send: (bytes, deliver) => uplink.send(bytes, () => link.send(bytes, deliver)) };
    },
    speed: () => ({ bytesPerSecond: 1000 * bytesPerMillisecond, roundTrip: (2 * latency()) / 1000 }),
  };
}

/**
 * All hosts are stations on one channel, and connections that have something to send take turns on it.
 * Each byte crosses it twice: to the access point, and from there to the other station.
 */
function sharedMedium(clock: Clock, { latency, bytesPerMillisecond }: NetworkSettings): Network {
  const air = new Pipe(clock, () => 0, bytesPerMillisecond / 2);
  return {
    connect() {
      const way = new Pipe(clock, latency);
      const waiting: { left: number; readonly deliver: () => void }[] = [];
      const takeTurn = (): void => {
        let bytes = 0;
        let whole = 0;
        for (const message of waiting) {
          const part = Math.min(message.left, TURN_BYTES - bytes);
          message.left -= part;
          bytes += part;
          if (message.left > 0) break;
          whole++;
        }
        air.send(bytes, () => {
          for (const { deliver } of waiting.splice(0, whole)) way.send(0, deliver);
          if (waiting.length > 0) takeTurn();
        });
      };
      return {
        send(bytes, deliver) {
          waiting.push({ left: bytes, deliver });
          if (waiting.length === 1) takeTurn();
        },
      };
    },
    speed: () => ({ bytesPerSecond: (1000 * bytesPerMillisecond) / 2, roundTrip: (2 * latency()) / 1000 }),
  };
}

export function createNetwork(clock: Clock, settings: NetworkSettings): Network {
  return settings.kind === 'wifi' ? sharedMedium(clock, settings) : separateLinks(clock, settings);
}
