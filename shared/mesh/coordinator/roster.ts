import type { MeshCommand, MeshEvent } from '../protocol/mesh-port.ts';
import type { FromWorker, ToWorker } from '../protocol/messages.ts';
import type { Member } from '../protocol/updates.ts';

/** Ticks come once a second. Counting them, not the time, forgives a coordinator that was itself busy. */
const SILENT_TICKS = 5;

export type RosterEffect =
  | { readonly type: 'send'; readonly id: number; readonly messages: readonly ToWorker[] }
  | { readonly type: 'disconnect'; readonly id: number }
  | { readonly type: 'event'; readonly event: MeshEvent };

interface Entry {
  readonly member: Member;
  readonly links: Set<number>;
  silentTicks: number;
}

/** Who is in the mesh, who is linked to whom, and who has gone quiet. It does no I/O. */
export class Roster {
  private readonly entries = new Map<number, Entry>();

  constructor(private readonly newKey: () => Uint8Array) {}

  members(): Member[] {
    return [...this.entries.values()].map(({ member }) => member);
  }

  has(id: number): boolean {
    return this.entries.has(id);
  }

  areLinked(a: number, b: number): boolean {
    return this.entries.get(a)?.links.has(b) ?? false;
  }

  join(member: Member): RosterEffect[] {
    this.entries.set(member.id, { member, links: new Set(), silentTicks: 0 });
    return [{ type: 'event', event: { type: 'joined', member } }];
  }

  leave(id: number, reason: string): RosterEffect[] {
    const entry = this.entries.get(id);
    if (!entry) return [];
    this.entries.delete(id);
    const unlinks = [...entry.links].flatMap((other) => {
      this.entries.get(other)?.links.delete(id);
      return this.send(other, { type: 'unlink', peer: id });
    });
    return [{ type: 'disconnect', id }, ...unlinks, { type: 'event', event: { type: 'left', id, reason } }];
  }

  /** Any bytes at all show that a worker is alive, even in the middle of a long message. */
  heardFrom(id: number): void {
    const entry = this.entries.get(id);
    if (entry) entry.silentTicks = 0;
  }

  receive(id: number, message: FromWorker): RosterEffect[] {
    const entry = this.entries.get(id);
    if (!entry) return [];
    entry.silentTicks = 0;
    if (message.type !== 'relay') return [{ type: 'event', event: { type: 'message', id, message } }];
    return entry.links.has(message.peer) ? this.send(message.peer, { ...message, peer: id }) : [];
  }

  tick(): RosterEffect[] {
    return [...this.entries].flatMap(([id, entry]) =>
      ++entry.silentTicks > SILENT_TICKS
        ? this.leave(id, 'it stopped answering')
        : this.send(id, { type: 'ping' }),
    );
  }

  command(command: Extract<MeshCommand, { type: 'send' | 'link' | 'expel' }>): RosterEffect[] {
    if (command.type === 'send') return this.send(command.id, ...command.messages);
    if (command.type === 'link') return this.link(...command.between);
    const { id, reason, final } = command;
    const error = `The coordinator removed this worker: ${reason}.`.slice(0, 2000);
    return [...(final ? this.send(id, { type: 'goodbye', error }) : []), ...this.leave(id, reason)];
  }

  private link(a: number, b: number): RosterEffect[] {
    const [first, second] = [this.entries.get(a), this.entries.get(b)];
    if (!first || !second || first.links.has(b)) return [];
    first.links.add(b);
    second.links.add(a);
    const key = this.newKey();
    return [
      ...this.send(a, { type: 'link', peer: b, key, runtime: second.member.runtime }),
      ...this.send(b, { type: 'link', peer: a, key, runtime: first.member.runtime }),
    ];
  }

  private send(id: number, ...messages: readonly ToWorker[]): RosterEffect[] {
    const member = this.entries.get(id)?.member;
    // Whatever a job asks for, code reaches no worker that has not allowed it.
    const allowed = member?.allowsCode ? messages : messages.filter(({ type }) => type !== 'code');
    return member && allowed.length > 0 ? [{ type: 'send', id, messages: allowed }] : [];
  }
}
