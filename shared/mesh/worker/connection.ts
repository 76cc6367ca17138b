import { causeOf } from '../../base/errors.ts';
import type { Socket } from '../../base/host.ts';
import type { BackendChoice } from '../../compiler/runtime/executor.ts';
import { PROTOCOL_VERSION, toWorkerSchema } from '../protocol/messages.ts';
import type { FromWorker, Received, ToWorker } from '../protocol/messages.ts';
import { ROW_CACHE_BYTES } from '../protocol/packed-rows.ts';
import { decodePacket, encodePacket } from '../protocol/wire.ts';
import type { ThreadPool } from '../replica/pool.ts';
import { JobRunner } from './job-runner.ts';
import { Links, type OpenPeer } from './links.ts';
import { peerIdOf } from './peer-id.ts';
import { featuresOf, peerOptions, type WorkerPlatform } from './platform.ts';
import { RankRunner } from './rank-runner.ts';
import type { Shard } from './shard.ts';
import type { WorkerStatus } from './status.ts';

/** The coordinator may be busy for a while, and a browser cannot see a long packet arrive. */
const MOST_SILENT_SECONDS = 60;
/** A model that is slow to compile here keeps the coordinator busy for longer too. */
const COMPILES_OF_SILENCE = 10;

export interface ConnectionSettings {
  readonly link: URL;
  readonly name: string;
  /** Shows the coordinator that this is one of the workers that it started. */
  readonly localKey?: string;
  /** Whether jobs may run code here. */
  readonly allowsCode?: boolean;
  readonly shard?: Shard;
  readonly backend: BackendChoice;
  readonly platform: WorkerPlatform;
  readonly onStatus: (status: WorkerStatus) => void;
}

export type Disconnect =
  { readonly kind: 'lost' } | { readonly kind: 'goodbye'; readonly error: string | null };

/** One connection to a mesh, from hello until the socket closes. It may span several jobs. */
export class Connection {
  readonly ended: Promise<Disconnect>;
  private resolveEnded: (ending: Disconnect) => void = () => undefined;
  private socket?: Socket;
  private session?: { readonly id: number; readonly links: Links };
  private job?: { readonly id: number; runner?: JobRunner; working: boolean };
  private rank?: RankRunner;
  private opening = Promise.resolve();
  private timer?: ReturnType<typeof setInterval>;
  private silentSeconds = 0;
  private compileSeconds = 0;

  constructor(
    private readonly settings: ConnectionSettings,
    private readonly pool: ThreadPool,
  ) {
    this.ended = new Promise((resolve) => {
      this.resolveEnded = resolve;
    });
  }

  async open(): Promise<void> {
    const { name, localKey, platform, allowsCode, shard } = this.settings;
    this.socket = await platform.connect('control', {
      packet: (packet) => this.receivePacket(packet),
      progress: () => {
        this.silentSeconds = 0;
      },
      closed: () => this.end({ kind: 'lost' }),
    });
    const identity = { name: name.slice(0, 100), runtime: platform.runtime, allowsCode, shard: shard?.about };
    const features = featuresOf(platform);
    this.send({
      type: 'hello',
      version: PROTOCOL_VERSION,
      ...identity,
      features,
      localKey: localKey ?? null,
    });
    this.timer = setInterval(() => {
      this.beat();
      this.silentSeconds++;
      // A local worker ends with its coordinator's process, so to it silence only means a busy machine.
      const limit = localKey ? Infinity : MOST_SILENT_SECONDS + COMPILES_OF_SILENCE * this.compileSeconds;
      if (this.silentSeconds > limit) this.end({ kind: 'lost' });
    }, 1000);
  }

  end(ending: Disconnect): void {
    clearInterval(this.timer);
    this.resolveEnded(ending);
    this.socket?.close();
    this.socket = undefined;
    this.session?.links.close();
    this.leaveJob();
  }

  private send(message: FromWorker): void {
    this.socket?.send(encodePacket([message]));
  }

  private beat(): void {
    const attempt = this.job?.runner?.computing;
    this.send({
      type: 'beat',
      computing: attempt ? { generation: attempt.generation, step: attempt.step } : null,
    });
  }

  private receivePacket(packet: Uint8Array): void {
    if (!this.socket) return;
    this.silentSeconds = 0;
    let messages: ToWorker[];
    try {
      messages = decodePacket(toWorkerSchema, packet);
    } catch (error) {
      this.end({ kind: 'goodbye', error: `The coordinator broke the protocol: ${causeOf(error)}.` });
      return;
    }
    for (const message of messages) {
      try {
        this.receive(message);
      } catch (error) {
        this.failJob(this.job, error);
      }
    }
  }

  private receive(message: ToWorker): void {
    const links = this.session?.links;
    switch (message.type) {
      case 'welcome':
        this.welcome(message);
        return;
      case 'goodbye':
        this.end({ kind: 'goodbye', error: message.error });
        return;
      // A hidden tab's timers slow down to one a minute, so the coordinator's pings are the clock.
      case 'ping':
        this.beat();
        links?.tick();
        return;
      case 'job':
        this.openJob(message);
        return;
      case 'code':
        this.openRank(message);
        return;
      case 'rank':
        this.rank?.receive(message.run, message.told);
        return;
      case 'survey':
      case 'stream':
        void this.settings.shard
          ?.answer(message)
          .catch((error: unknown): FromWorker => ({
            type: 'shard-failed',
            reason: causeOf(error).slice(0, 2000),
          }))
          .then((answer) => this.send(answer));
        return;
      case 'job-over':
        this.leaveJob();
        this.settings.onStatus({ state: 'waiting' });
        return;
      case 'link':
        links?.connect(message);
        return;
      case 'unlink':
        links?.disconnect(message.peer);
        return;
      case 'relay':
        links?.receive(message.peer, message.frame);
        return;
      case 'measure':
        void links
          ?.measure(message.peer)
          .then((result) => this.send({ type: 'measured', peer: message.peer, ...result }));
        return;
      default:
        this.noteActivity(message);
        this.job?.runner?.receive(message);
    }
  }

  private noteActivity(message: ToWorker): void {
    if (!this.job) return;
    if (message.type === 'stand-by' && message.useWasm) this.settings.onStatus({ state: 'preparing' });
    else if (message.type === 'stand-by') {
      this.job.working = false;
      this.settings.onStatus({ state: 'standing-by', reason: message.reason });
    } else if ((message.type === 'plan' || message.type === 'predict') && !this.job.working) {
      this.job.working = true;
      this.settings.onStatus({ state: 'working' });
    }
  }

  private welcome(welcome: Received<'welcome'>): void {
    const { link, platform, onStatus } = this.settings;
    const { id, loopback } = welcome;
    const openPeer: OpenPeer = (isNode) =>
      platform.createPeer(peerIdOf(id), peerOptions(link, welcome), { loopback, isNode });
    const links = new Links(
      { id, runtime: platform.runtime },
      { openPeer, openTls: platform.openTls },
      {
        chunk: (from, frame) => (this.rank ?? this.job?.runner)?.chunk(from, frame),
        relay: (peer, frame) => this.send({ type: 'relay', peer, frame }),
        broken: (peer, reason) => this.send({ type: 'link-failed', peer, reason }),
        unreachable: (peer, reason) => this.send({ type: 'link-failed', peer, reason, unreachable: true }),
        unavailable: (reason) => this.send({ type: 'no-webrtc', reason: reason.slice(0, 2000) }),
      },
    );
    this.session = { id, links };
    onStatus({ state: 'waiting' });
  }

  private openRank(code: Received<'code'>): void {
    const { session } = this;
    const { allowsCode, platform, backend, onStatus } = this.settings;
    if (!allowsCode)
      this.end({ kind: 'goodbye', error: 'The coordinator sent code, which this worker does not allow.' });
    if (!allowsCode || !session) return;
    this.leaveJob();
    this.rank = new RankRunner(code, {
      ...session,
      backend,
      spawn: platform.spawnRank,
      send: (message) => this.send(message),
    });
    onStatus({ state: 'running-code', rank: code.ring.indexOf(session.id) });
  }

  private openJob({ spec }: Received<'job'>): void {
    const { session, settings } = this;
    if (!session) return;
    const job: Connection['job'] = { id: spec.id, working: false };
    this.job = job;
    settings.onStatus({ state: 'preparing' });
    const send = (message: FromWorker): void => {
      if (this.job !== job) return;
      this.send(message);
      if (message.type === 'ready' || message.type === 'device')
        settings.onStatus({ state: 'ready', device: message.device });
    };
    const fail = (error: unknown): void => this.failJob(job, error);
    const open = async (): Promise<void> => {
      if (this.job !== job) return;
      const start = performance.now();
      const [runner, ready] = await JobRunner.open(spec, this.pool, {
        ...session,
        send,
        fail,
        shard: settings.shard,
        rowCacheBytes: ROW_CACHE_BYTES[settings.platform.runtime],
      });
      this.compileSeconds = (performance.now() - start) / 1000;
      job.runner = runner;
      send(ready);
    };
    this.opening = this.opening.then(open).catch(fail);
  }

  private failJob(job: Connection['job'], error: unknown): void {
    if (!job || job !== this.job) return;
    const reason = causeOf(error).slice(0, 2000);
    this.send({ type: 'failed', job: job.id, reason });
    this.leaveJob();
    this.settings.onStatus({ state: 'failed', reason });
  }

  private leaveJob(): void {
    this.rank?.close();
    this.rank = undefined;
    this.session?.links.dropChunks();
    if (!this.job) return;
    this.job = undefined;
    this.pool.release();
  }
}
