import type { MeshCommand, MeshEvent } from '../protocol/mesh-port.ts';
import type { FromWorker, Route, ToWorker } from '../protocol/messages.ts';
import { TLS_FEATURE, type Transport } from '../protocol/transport.ts';
import type { WorkerInfo } from '../protocol/updates.ts';
import { SILENT } from './watchdog.ts';

/** Ticks come once a second. Counting them, not the time, forgives a coordinator that was itself busy. */
const SILENT_TICKS = 5;
/** A silent worker would take a pile of pings for time passing on its links. A few let TCP find a dead host. */
const TICKS_A_PING_WHEN_SILENT = 10;

export type RegistryEffect =
  | { readonly type: 'send'; readonly id: number; readonly messages: readonly ToWorker[] }
  | { readonly type: 'disconnect'; readonly id: number }
  | { readonly type: 'event'; readonly event: MeshEvent };

interface Entry {
  readonly info: WorkerInfo;
  /** Set if it can link by TLS. */
  readonly route?: Route;
  readonly links: Map<number, Transport>;
  silentTicks: number;
  /** The running job decides what its silence means, and has been told of one if it is `reported`. */
  watch?: 'on' | 'reported';
}

/** Who is in the mesh, who is linked to whom, and who has gone quiet. It does no I/O. */
export class WorkerRegistry {
  private readonly entries = new Map<number, Entry>();

  constructor(private readonly newKey: () => Uint8Array) {}

  workers(): WorkerInfo[] {
    return [...this.entries.values()].map(({ info }) => info);
  }

  has(id: number): boolean {
    return this.entries.has(id);
  }

  areLinked(a: number, b: number): boolean {
    return this.entries.get(a)?.links.has(b) ?? false;
  }

  join(worker: WorkerInfo, origin?: Route): RegistryEffect[] {
    const route = worker.features?.includes(TLS_FEATURE) ? origin : undefined;
    this.entries.set(worker.id, { info: worker, route, links: new Map(), silentTicks: 0 });
    return [{ type: 'event', event: { type: 'joined', member: worker, canWatch: true } }];
  }

  leave(id: number, reason: string): RegistryEffect[] {
    const entry = this.entries.get(id);
    if (!entry) return [];
    this.entries.delete(id);
    const unlinks = [...entry.links.keys()].flatMap((other) => this.unlink(other, id));
    return [{ type: 'disconnect', id }, ...unlinks, { type: 'event', event: { type: 'left', id, reason } }];
  }

  /** Any bytes at all show that a worker is alive, even in the middle of a long message. */
  heardFrom(id: number): void {
    const entry = this.entries.get(id);
    if (entry) entry.silentTicks = 0;
  }

  receive(id: number, message: FromWorker): RegistryEffect[] {
    const entry = this.entries.get(id);
    if (!entry) return [];
    entry.silentTicks = 0;
    if (message.type === 'link-failed' && message.unreachable && entry.links.get(message.peer) !== 'tls')
      return [];
    if (message.type !== 'relay') return [{ type: 'event', event: { type: 'message', id, message } }];
    return entry.links.has(message.peer) ? this.send(message.peer, { ...message, peer: id }) : [];
  }

  tick(): RegistryEffect[] {
    return [...this.entries].flatMap(([id, entry]) => {
      entry.silentTicks++;
      const silent = entry.silentTicks > SILENT_TICKS;
      if (silent && !entry.watch) return this.leave(id, SILENT);
      const pings = !silent || entry.silentTicks % TICKS_A_PING_WHEN_SILENT === 0;
      const effects = pings ? this.send(id, { type: 'ping' }) : [];
      if (!silent && entry.watch !== 'reported') return effects;
      entry.watch = silent ? 'reported' : 'on';
      const seconds = silent ? entry.silentTicks : 0;
      return [...effects, { type: 'event', event: { type: 'silent', id, seconds } }];
    });
  }

  /**
   * The job is over: its workers are told so, and are no longer watched. Links that may use TLS end
   * with it, so that no worker listens during a job that did not ask for it.
   */
  release(): RegistryEffect[] {
    return [...this.entries].flatMap(([id, entry]) => {
      entry.watch = undefined;
      const ending = [...entry.links].filter(([, transport]) => transport !== 'webrtc');
      return [...this.send(id, { type: 'job-over' }), ...ending.flatMap(([peer]) => this.unlink(id, peer))];
    });
  }

  command(command: Extract<MeshCommand, { type: 'send' | 'link' | 'expel' | 'watch' }>): RegistryEffect[] {
    if (command.type === 'send') return this.send(command.id, ...command.messages);
    if (command.type === 'link') return this.link(...command.between, command.transport);
    if (command.type === 'watch') {
      const entry = this.entries.get(command.id);
      if (entry) entry.watch ??= 'on';
      return [];
    }
    const { id, reason, final } = command;
    const error = `The coordinator removed this worker: ${reason}.`.slice(0, 2000);
    return [...(final ? this.send(id, { type: 'goodbye', error }) : []), ...this.leave(id, reason)];
  }

  private link(a: number, b: number, wanted: Transport = 'webrtc'): RegistryEffect[] {
    const first = this.entries.get(a);
    const second = this.entries.get(b);
    if (!first || !second) return [];
    const transport = first.route && second.route ? wanted : 'webrtc';
    if (first.links.get(b) === transport) return [];
    const key = this.newKey();
    const introduce = ({ info: { id }, links }: Entry, { info, route }: Entry): RegistryEffect[] => {
      const ending = this.unlink(id, info.id);
      const tls = route && transport !== 'webrtc' ? { required: transport === 'tls', route } : undefined;
      links.set(info.id, transport);
      return [...ending, ...this.send(id, { type: 'link', peer: info.id, key, runtime: info.runtime, tls })];
    };
    return [...introduce(first, second), ...introduce(second, first)];
  }

  /** Ends one side of a link, if there is one. */
  private unlink(id: number, peer: number): RegistryEffect[] {
    return this.entries.get(id)?.links.delete(peer) ? this.send(id, { type: 'unlink', peer }) : [];
  }

  private send(id: number, ...messages: readonly ToWorker[]): RegistryEffect[] {
    const worker = this.entries.get(id)?.info;
    // Whatever a job asks for, code reaches no worker that has not allowed it.
    const allowed = worker?.allowsCode ? messages : messages.filter(({ type }) => type !== 'code');
    return worker && allowed.length > 0 ? [{ type: 'send', id, messages: allowed }] : [];
  }
}
