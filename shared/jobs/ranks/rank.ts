import { Condition } from '../../base/async/condition.ts';
import { InputError, messageOf } from '../../base/errors.ts';
import { useEagerBackend } from '../../compiler/tfjs/eager-backend.ts';
import type { Chunk } from '../../data/frame/chunk.ts';
import { decodeChunk } from '../../data/frame/ipc.ts';
import type { RankInput, RankOutput } from '../../mesh/protocol/rank-port.ts';
import { MOST_LOG_TEXT, type FromRank, type ToRank } from '../../mesh/protocol/ranks.ts';
import { describeDevice, Engine, type ThreadPlatform } from '../../mesh/replica/engine.ts';
import { Collectives } from './collectives.ts';
import { RankContext, type DriverLine } from './context.ts';
import { BUNDLE_NAME, REQUIRE, type RankSetup } from './setup.ts';
import { decodeValue, encodeValue } from './values.ts';

type Start = Extract<RankInput, { type: 'start' }>;
type Entry = (context: RankContext, ...args: readonly unknown[]) => unknown;

export interface RankPlatform extends ThreadPlatform {
  load(source: string): Promise<{ readonly default?: unknown }>;
  /** What the bundle leaves to its surroundings. */
  require(name: string): unknown;
  /** As the console would show these values. */
  format(values: readonly unknown[]): string;
}

class UnfitDeviceError extends Error {}

/** The thread's side of one rank: it loads the user's module, and calls its function. */
export class Rank {
  private ring?: Collectives;
  private readonly inbox: ToRank[] = [];
  private readonly condition = new Condition();
  private passes = 0;

  constructor(
    private readonly platform: RankPlatform,
    private readonly post: (output: RankOutput) => void,
  ) {
    for (const method of ['log', 'info', 'debug', 'warn', 'error'] as const)
      console[method] = (...values: unknown[]): void =>
        this.log(platform.format(values), method === 'warn' || method === 'error');
  }

  receive(input: RankInput): void {
    if (input.type === 'frame') this.ring?.receive(input.frame);
    else if (input.type === 'start') this.run(input).catch((error: unknown) => this.fail(error));
    else this.inbox.push(input);
    this.condition.notify();
  }

  log(text: string, isError: boolean): void {
    this.post({ type: 'log', isError, text: text.slice(0, MOST_LOG_TEXT) });
  }

  /** Also for what the user's code throws outside its function's promise. */
  fail(error: unknown): void {
    const [text, stack] = [messageOf(error), (error instanceof Error && error.stack) || ''].map((part) =>
      part.slice(0, MOST_LOG_TEXT),
    );
    this.post({ type: 'threw', text, stack, unfit: error instanceof UnfitDeviceError });
  }

  private async request(message: FromRank, answers: (reply: ToRank) => boolean): Promise<ToRank> {
    this.post(message);
    let reply: ToRank | undefined;
    await this.condition.until(() => {
      const at = this.inbox.findIndex(answers);
      if (at >= 0) [reply] = this.inbox.splice(at, 1);
      return at >= 0;
    });
    return reply ?? { type: 'taken' };
  }

  private async *rows(source: string): AsyncIterable<Chunk> {
    const pass = this.passes++;
    const ask = (): Promise<ToRank> =>
      this.request({ type: 'wants-rows', pass }, (reply) => reply.type === 'rows' && reply.pass === pass);
    for (let next = ask(), firstRow = 0; ;) {
      const reply = await next;
      if (reply.type !== 'rows' || !reply.arrow) return;
      next = ask();
      const chunk = decodeChunk(reply.arrow, { source, firstRow });
      firstRow += chunk.rowCount;
      yield chunk;
    }
  }

  private async engineFor({ code, backend }: Start): Promise<Engine> {
    const engine = await Engine.choose(code.useGpu ? backend : 'wasm', this.platform);
    if (code.useGpu && engine.report.backend !== 'webgpu')
      throw new UnfitDeviceError(`it has no GPU to use (${engine.report.reason ?? 'its backend is wasm'})`);
    engine.onFallBack = (reason): void => this.log(`This rank goes on with wasm, since ${reason}.`, true);
    return engine;
  }

  private async run(start: Start): Promise<void> {
    const { code, rank } = start;
    const { platform } = this;
    const setup = decodeValue(code.setup) as RankSetup;
    const ring = new Collectives({ run: code.run, rank, size: code.ring.length }, (frame) =>
      this.post({ type: 'frame', frame }),
    );
    this.ring = ring;
    const engine = await this.engineFor(start);
    useEagerBackend();
    Object.assign(globalThis, { [REQUIRE]: (name: string) => platform.require(name) });
    const { default: entry } = await platform.load(
      `${new TextDecoder().decode(code.source)}\n//# sourceURL=${BUNDLE_NAME}`,
    );
    if (typeof entry !== 'function')
      throw new InputError('Its module has no default export that is a function; export one.');
    await this.request(
      { type: 'loaded', device: describeDevice(engine.report, 1).description },
      ({ type }) => type === 'go',
    );

    const deliver = async (message: FromRank): Promise<void> => {
      await this.request(message, ({ type }) => type === 'taken');
    };
    const driver: DriverLine = {
      rows: () => this.rows(`rank ${rank}'s share of ${setup.dataset?.source ?? ''}`),
      write: (arrow) => deliver({ type: 'wrote', arrow }),
      save: (state) => deliver({ type: 'saved', state }),
    };
    const context = new RankContext(setup, ring, driver, (programs, buffers) =>
      engine.executor(programs, buffers),
    );
    const result = await (entry as Entry)(context, ...setup.args);
    await context.finish();
    this.post({ type: 'returned', result: encodeValue(rank === 0 ? { result } : {}) });
  }
}
