const BUSY_MILLISECONDS = 50;

/** For a long loop on the main thread: now and then it lets timers, sockets and an abort through. */
export function breather(signal?: AbortSignal): () => Promise<void> {
  let since = performance.now();
  return async () => {
    if (performance.now() - since > BUSY_MILLISECONDS) {
      await new Promise((resolve) => setTimeout(resolve));
      since = performance.now();
    }
    signal?.throwIfAborted();
  };
}
