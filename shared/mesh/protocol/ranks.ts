/** The messages of a job that runs the user's own function. Each start of it, on all ranks together, is a `run`. */
import * as z from 'zod/mini';
import { message, text } from './fields.ts';
import { bytes, count } from './spec.ts';

export const MOST_LOG_TEXT = 20_000;

/** The one message that holds code. It reaches only workers that allow it. */
export const codeSchema = message('code', {
  run: count,
  /** The workers, by rank. */
  ring: z.array(count).check(z.minLength(1)),
  /** An ES module, as UTF-8. */
  source: bytes,
  /** Encoded `RankSetup`. */
  setup: bytes,
  useGpu: z.boolean(),
});

export const toRankSchema = z.discriminatedUnion('type', [
  /** Every rank has loaded the code. */
  message('go', {}),
  /** Nothing at the end of the pass. */
  message('rows', { pass: count, arrow: z.nullable(bytes) }),
  /** Its rows or its state have been taken, so it may send more. */
  message('taken', {}),
]);

export const fromRankSchema = z.discriminatedUnion('type', [
  message('loaded', { device: text(500) }),
  message('log', { isError: z.boolean(), text: text(MOST_LOG_TEXT) }),
  message('wants-rows', { pass: count }),
  message('wrote', { arrow: bytes }),
  message('saved', { state: bytes }),
  message('returned', { result: bytes }),
  /** `unfit` says that this device cannot serve, and another might. */
  message('threw', { text: text(MOST_LOG_TEXT), stack: text(MOST_LOG_TEXT), unfit: z.boolean() }),
]);

export type Code = z.infer<typeof codeSchema>;
export type ToRank = z.infer<typeof toRankSchema>;
export type FromRank = z.infer<typeof fromRankSchema>;
