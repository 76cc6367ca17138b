import type { WebSocket } from 'ws';
import type { JobQueue } from '../../shared/mesh/coordinator/job-queue.ts';
import type { Viewer, WatchPacket } from '../../shared/mesh/protocol/status.ts';
import { Refusal } from './access.ts';
import { LIMITS } from './limits.ts';

interface Seen {
  readonly jobId: number | null;
  readonly step: number;
  readonly validation: number;
  readonly notice: number;
}

const NOTHING_SEEN: Seen = { jobId: null, step: 0, validation: -1, notice: 0 };

/** The open pages. Each is sent what it has not yet seen, so one that comes late gets the history. */
export class Watchers {
  private readonly pages = new Map<WebSocket, { readonly viewer: Viewer; seen: Seen }>();

  constructor(private readonly queue: JobQueue) {}

  requireRoom(): void {
    if (this.pages.size >= LIMITS.watchers)
      throw new Refusal(503, 'too many pages are watching it; try again later.');
  }

  accept(socket: WebSocket, viewer: Viewer): void {
    this.pages.set(socket, { viewer, seen: NOTHING_SEEN });
    // A page has nothing to say here.
    socket.on('message', () => socket.terminate()).on('error', () => socket.terminate());
    socket.on('close', () => this.pages.delete(socket));
    this.update(socket);
  }

  broadcast(): void {
    for (const socket of this.pages.keys()) if (socket.bufferedAmount === 0) this.update(socket);
  }

  close(): void {
    this.broadcast();
    for (const socket of this.pages.keys()) socket.close(1000);
    this.pages.clear();
  }

  private update(socket: WebSocket): void {
    const page = this.pages.get(socket);
    const { shown } = this.queue;
    if (!page) return;
    const jobId = shown?.view.id ?? null;
    const { curve = [], validations = [], notices = [] } = { ...shown?.history };
    const seen = page.seen.jobId === jobId ? page.seen : NOTHING_SEEN;
    const packet: WatchPacket = {
      ...this.queue.status(),
      viewer: page.viewer,
      jobId,
      curve: curve.filter(([step]) => step > seen.step),
      validations: validations.filter(([step]) => step > seen.validation),
      notices: notices.filter(({ index }) => index > seen.notice),
    };
    page.seen = {
      jobId,
      step: curve.at(-1)?.[0] ?? 0,
      validation: validations.at(-1)?.[0] ?? -1,
      notice: notices.at(-1)?.index ?? 0,
    };
    socket.send(JSON.stringify(packet));
  }
}
