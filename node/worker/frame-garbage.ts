/**
 * A step leaves megabytes of dead frames outside V8's heap, and hardly any objects inside it. V8 then
 * runs no minor collection, and frees the frames by a full one every few steps, which is far dearer.
 */
import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

const MOST_GARBAGE_BYTES = 4 * 2 ** 20;

type Collector = (options: { type: 'minor' }) => void;
let collect: Collector | undefined;
let leastBytes = 0;

/** The flag is set only while one context is made, so that no other code finds a `gc`. */
function loadCollector(): Collector {
  const exposed = Reflect.get(globalThis, 'gc') as Collector | undefined;
  if (exposed) return exposed;
  setFlagsFromString('--expose-gc');
  const collector = runInNewContext('gc') as Collector;
  setFlagsFromString('--no-expose-gc');
  return collector;
}

/** Runs a minor collection if buffers have piled up since the last. */
export function freeDeadFrames(): void {
  const bytes = getHeapStatistics().external_memory;
  leastBytes = Math.min(leastBytes, bytes);
  if (bytes - leastBytes < MOST_GARBAGE_BYTES) return;
  collect ??= loadCollector();
  collect({ type: 'minor' });
  leastBytes = getHeapStatistics().external_memory;
}
