import { quote, setting } from '../../base/errors.ts';
import type { Identity } from './messages.ts';
import type { SyncMode } from './updates.ts';

/** How two Node workers link. `auto` tries TLS, then WebRTC, then the relay. A tab always uses WebRTC. */
export const TRANSPORTS = ['webrtc', 'tls', 'auto'] as const;
export type Transport = (typeof TRANSPORTS)[number];

/** In the hello of a worker that can link by TLS. */
export const TLS_FEATURE = 'tls';

/** The transport that a job's settings ask for. */
export function transportOf(settings: {
  readonly transport?: Transport;
  readonly sync: SyncMode;
}): Transport {
  return settings.transport ?? (settings.sync === 'auto' ? 'auto' : 'webrtc');
}

export function whyNoTls(peer: string, cause: string): string {
  return `TLS cannot link it to worker ${quote(peer)} in either direction (${cause.slice(0, 300)}); let them reach each other over TCP, or set ${setting('--transport')} to auto`;
}

/** A job that requires TLS still takes a Node worker that lacks it, and says so. */
export function noticeOfNoTls(
  { name, runtime, features }: Identity,
  transport?: Transport,
): string | undefined {
  if (transport !== 'tls' || runtime !== 'node' || features?.includes(TLS_FEATURE)) return undefined;
  return `Worker ${quote(name)} links by WebRTC: it or the coordinator runs a gradmesh that has no TLS links.`;
}
