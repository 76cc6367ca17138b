import { Condition } from './condition.ts';

export interface Gathering<Item> {
  /** A group is given once its items weigh this much, or `seconds` after its first one came. */
  readonly most: number;
  readonly seconds: number;
  readonly weigh?: (item: Item) => number;
  /** Cuts an item that would make its group too heavy. */
  readonly cut?: (item: Item, weight: number) => [head: Item, rest: Item];
}

/** Groups a source's items. It reads ahead by one group at most, so a slow consumer slows the source. */
export async function* gather<Item>(
  source: AsyncIterable<Item>,
  { most, seconds, weigh = (): number => 1, cut }: Gathering<Item>,
): AsyncIterable<Item[]> {
  const condition = new Condition();
  const state = { items: [] as Item[], weight: 0, due: false, ended: false, wanted: true };
  let timer: ReturnType<typeof setTimeout> | undefined;
  const signal = (change: Partial<typeof state>): void => {
    Object.assign(state, change);
    condition.notify();
  };
  const reading = (async (): Promise<void> => {
    for await (const whole of source) {
      for (let rest: Item[] = [whole]; rest.length > 0;) {
        const room = most - state.weight;
        const [item, ...others] = cut && weigh(rest[0]) > room ? cut(rest[0], room) : rest;
        rest = others;
        if (state.items.push(item) === 1 && seconds < Infinity)
          timer = setTimeout(() => signal({ due: true }), 1000 * seconds);
        state.weight += weigh(item);
        if (state.weight >= most) {
          signal({ due: true });
          await condition.until(() => state.weight < most || !state.wanted);
        }
        if (!state.wanted) return;
      }
    }
  })().finally(() => signal({ ended: true }));
  // It is awaited after the items that came before its failure.
  reading.catch(() => undefined);
  try {
    while (!state.ended || state.items.length > 0) {
      await condition.until(() => state.due || state.ended);
      const { items } = state;
      clearTimeout(timer);
      signal({ items: [], weight: 0, due: false });
      if (items.length > 0) yield items;
    }
    await reading;
  } finally {
    clearTimeout(timer);
    signal({ wanted: false });
  }
}

/** The first items that `enough` asks for, and all of the items again. */
export async function peek<Item>(
  source: AsyncIterable<Item>,
  enough: (head: readonly Item[]) => boolean,
): Promise<{ head: Item[]; all: AsyncIterable<Item> }> {
  const items = source[Symbol.asyncIterator]();
  const head: Item[] = [];
  while (!enough(head)) {
    const next = await items.next();
    if (next.done) break;
    head.push(next.value);
  }
  const rest = [...head];
  const all: AsyncIterableIterator<Item> = {
    [Symbol.asyncIterator]: () => all,
    next: () => (rest.length > 0 ? Promise.resolve({ value: rest.splice(0, 1)[0] }) : items.next()),
    return: async () => (await items.return?.()) ?? { done: true, value: undefined },
  };
  return { head, all };
}
