import type { BackendChoice } from '../../compiler/runtime/executor.ts';
import type { FromWorker } from '../protocol/messages.ts';
import type { SpawnRank } from '../protocol/rank-port.ts';
import type { Code, ToRank } from '../protocol/ranks.ts';
import type { Links } from './links.ts';

export interface RankPorts {
  readonly id: number;
  readonly links: Pick<Links, 'send'>;
  readonly spawn: SpawnRank;
  readonly backend: BackendChoice;
  send(message: FromWorker): void;
}

/** Joins the thread that runs the user's code to the coordinator and to the ring. */
export class RankRunner {
  private readonly thread: ReturnType<SpawnRank>;
  private readonly previous: number;
  private closed = false;

  constructor(
    private readonly code: Code,
    ports: RankPorts,
  ) {
    const { run, ring } = code;
    const rank = ring.indexOf(ports.id);
    this.previous = ring[(rank + ring.length - 1) % ring.length];
    const tell: Parameters<SpawnRank>[0] = (output) => {
      if (this.closed) return;
      if (output.type === 'frame') ports.links.send(ring[(rank + 1) % ring.length], output.frame);
      else ports.send({ type: 'rank', run, said: output });
    };
    this.thread = ports.spawn(tell, (cause) =>
      tell({ type: 'threw', text: `Its thread ended: ${cause}`.slice(0, 2000), stack: '', unfit: false }),
    );
    this.thread.post({ type: 'start', code, rank, backend: ports.backend });
  }

  receive(run: number, message: ToRank): void {
    if (run === this.code.run) this.thread.post(message);
  }

  chunk(from: number, frame: Uint8Array): void {
    // A relayed frame is a view of a whole packet, which would be copied with it.
    if (from === this.previous)
      this.thread.post({
        type: 'frame',
        frame: frame.length < frame.buffer.byteLength ? new Uint8Array(frame) : frame,
      });
  }

  close(): void {
    this.closed = true;
    this.thread.terminate();
  }
}
