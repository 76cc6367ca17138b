const END = Symbol('end');

/** Maps in order, with up to `depth` items under way. A result is given as soon as it is ready, even if the source is idle. */
export async function* mapAhead<In, Out>(
  source: AsyncIterable<In>,
  change: (item: In) => Promise<Out>,
  depth: number,
): AsyncIterable<Out> {
  const items = source[Symbol.asyncIterator]();
  const queue: Promise<Out | typeof END>[] = [];
  let wanted = true;
  const pull = (): void => {
    const result = items
      .next()
      .then(async (next): Promise<Out | typeof END> => (next.done || !wanted ? END : change(next.value)));
    // It is awaited in its turn, unless an earlier one fails.
    result.catch(() => undefined);
    queue.push(result);
  };
  try {
    for (;;) {
      while (queue.length < depth) pull();
      const result = await (queue.shift() ?? END);
      if (result === END) return;
      yield result;
    }
  } finally {
    wanted = false;
    // An idle source would keep this waiting.
    items.return?.().catch(() => undefined);
  }
}
