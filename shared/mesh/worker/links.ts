import type { DataConnection, Peer } from 'peerjs';
import { causeOf } from '../../base/errors.ts';
import { FrameKind, MOST_FRAME_BYTES } from '../exchange/frame.ts';
import type { LinkKind, Received } from '../protocol/messages.ts';
import type { WorkerInfo } from '../protocol/updates.ts';
import type { Frame } from '../protocol/wire.ts';
import { BUFFERED_BYTES, WebRtcChannel } from './channel.ts';
import { Link, type LinkSettings } from './link.ts';
import { peerIdOf } from './peer-id.ts';
import type { OpenTls, PeerContext } from './platform.ts';

const PROBE_FRAMES = 8;
/** An offer may arrive before the coordinator's word that its sender is a neighbour. */
const MOST_WAITING_OFFERS = 8;

export type OpenPeer = (isNode: PeerContext['isNode']) => Promise<Peer>;

export interface LinksEvents {
  chunk(from: number, frame: Uint8Array): void;
  relay(to: number, frame: Frame): void;
  broken(peer: number, reason: string): void;
  /** The job requires TLS, and the link cannot have it. */
  unreachable(peer: number, reason: string): void;
  unavailable(reason: string): void;
}

/** A worker's links to other workers. The same code runs in Node and in a browser. */
export class Links {
  private readonly links = new Map<number, Link>();
  private readonly offers = new Map<string, DataConnection>();
  private readonly echoes = new Map<number, () => void>();
  private readonly nodes = new Set<string>();
  private peer?: Promise<Peer | undefined>;

  /** `openPeer` is first called when a link needs WebRTC. */
  constructor(
    private readonly self: Pick<WorkerInfo, 'id' | 'runtime'>,
    private readonly transports: { readonly openPeer: OpenPeer; readonly openTls?: OpenTls },
    private readonly events: LinksEvents,
  ) {}

  connect({ peer: other, key, runtime, tls }: Received<'link'>): void {
    if (this.links.has(other)) return;
    if (runtime === 'node') this.nodes.add(peerIdOf(other));
    const { openTls } = this.transports;
    const leads = this.self.id < other;
    const tryWebRtc = (): void => {
      void this.signalling().then((peer) => {
        if (this.links.get(other) !== link) return;
        if (!peer) link.useRelay();
        else if (leads && peer.open)
          this.attach(link, peer.connect(peerIdOf(other), { reliable: true, serialization: 'raw' }));
      });
    };
    const overTls: LinkSettings['tls'] = tls &&
      openTls && {
        required: tls.required,
        open: (events) => openTls({ key, leads, route: tls.route }, events),
      };
    const link = new Link(
      { key, leads, tryWebRtc, tls: overTls },
      {
        frame: (frame) => this.receive(other, frame),
        relay: (frame) => this.events.relay(other, frame),
        broken: (reason) => this.events.broken(other, reason),
        unreachable: (reason) => this.events.unreachable(other, reason),
      },
    );
    this.links.set(other, link);
    this.attach(link, this.offers.get(peerIdOf(other)));
    this.offers.delete(peerIdOf(other));
  }

  disconnect(other: number): void {
    this.links.get(other)?.close();
    this.links.delete(other);
    this.echoes.delete(other);
    this.nodes.delete(peerIdOf(other));
  }

  send(to: number, frame: Frame): void {
    this.links.get(to)?.send(frame);
  }

  receive(from: number, frame: Uint8Array): void {
    if (frame[0] === FrameKind.probe) this.send(from, new Uint8Array(frame).fill(FrameKind.echo, 0, 1));
    else if (frame[0] === FrameKind.echo) this.echoes.get(from)?.();
    else if (frame[0] === FrameKind.invitation) this.links.get(from)?.receiveInvitation(frame);
    else if (frame[0] !== FrameKind.beat) this.events.chunk(from, frame);
  }

  kindOf(other: number): LinkKind {
    const state = this.links.get(other)?.state;
    return state === undefined || state === 'connecting' ? 'none' : state;
  }

  dropChunks(): void {
    for (const link of this.links.values()) link.dropChunks();
  }

  /** Times echoes, so the rate is that of the slower direction while both are busy, as in a ring. */
  async measure(other: number): Promise<{ bytesPerSecond: number; roundTrip: number }> {
    const echo = (frames: number, bytes: number): Promise<number> =>
      new Promise((resolve) => {
        const start = performance.now();
        let missing = frames;
        this.echoes.set(other, () => {
          if (--missing === 0) resolve((performance.now() - start) / 1000);
        });
        for (let sent = 0; sent < frames; sent++)
          this.send(other, new Uint8Array(bytes).fill(FrameKind.probe, 0, 1));
      });
    // The first of each kind waits for the link to open, and for its congestion window to grow.
    const roundTrip = Math.min(await echo(1, 8), await echo(1, 8), await echo(1, 8));
    const burst = Math.min(
      await echo(PROBE_FRAMES, MOST_FRAME_BYTES),
      await echo(PROBE_FRAMES, MOST_FRAME_BYTES),
    );
    return {
      roundTrip,
      bytesPerSecond: (PROBE_FRAMES * MOST_FRAME_BYTES) / Math.max(burst - roundTrip, burst / 2, 1e-4),
    };
  }

  tick(): void {
    for (const link of this.links.values()) link.tick();
  }

  close(): void {
    for (const other of [...this.links.keys()]) this.disconnect(other);
    void this.peer?.then((peer) => peer?.destroy());
  }

  /** Without WebRTC or signalling, every link is relayed. */
  private signalling(): Promise<Peer | undefined> {
    const open = async (): Promise<Peer> => {
      const peer = await this.transports.openPeer((id) => this.nodes.has(id));
      peer.on('connection', (connection) => this.answer(connection));
      return new Promise((resolve, reject) => peer.on('open', () => resolve(peer)).on('error', reject));
    };
    this.peer ??= open().catch((error: unknown) => {
      this.events.unavailable(causeOf(error));
      return undefined;
    });
    return this.peer;
  }

  private attach(link: Link, connection?: DataConnection): void {
    if (connection) link.attach(new WebRtcChannel(connection, BUFFERED_BYTES[this.self.runtime]));
  }

  private answer(connection: DataConnection): void {
    const link = [...this.links].find(([other]) => peerIdOf(other) === connection.peer)?.[1];
    if (link) this.attach(link, connection);
    else if (this.offers.size < MOST_WAITING_OFFERS) this.offers.set(connection.peer, connection);
    else connection.close();
  }
}
