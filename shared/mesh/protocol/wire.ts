import { encode } from '@msgpack/msgpack';
import * as z from 'zod/mini';
import { causeOf } from '../../base/errors.ts';
import { unpack } from '../../base/unpack.ts';
import { PROTOCOL_VERSION } from './messages.ts';

/** A message or a frame that breaks the protocol. */
export class ProtocolError extends Error {
  override name = 'ProtocolError';
}

const MOST_ITEMS = 200_000;
/** The one shape that every version keeps, so that a mismatch can be named. */
const greetingSchema = z.tuple([z.object({ type: z.literal('hello'), version: z.int() })]);

/** A packet is a list of messages, so that the next plan rides on the commit. */
export function encodePacket(messages: readonly unknown[]): Uint8Array<ArrayBuffer> {
  return encode(messages, { ignoreUndefined: true });
}

export function decodePacket<Message>(schema: z.ZodMiniType<Message>, bytes: Uint8Array): Message[] {
  let raw: unknown;
  try {
    raw = unpack(bytes, MOST_ITEMS);
  } catch (error) {
    throw new ProtocolError(`a message is malformed (${causeOf(error)})`);
  }
  if (!Array.isArray(raw)) throw new ProtocolError('a packet is not a list of messages');
  const version =
    (raw[0] as { type?: unknown } | undefined)?.type === 'hello' &&
    greetingSchema.safeParse(raw).data?.[0].version;
  if (typeof version === 'number' && version !== PROTOCOL_VERSION) {
    throw new ProtocolError(
      `it speaks version ${version} of the protocol and the coordinator speaks version ${PROTOCOL_VERSION}; ` +
        'install the same gradmesh on both',
    );
  }
  return raw.map((item) => {
    const parsed = schema.safeParse(item);
    if (parsed.success) return parsed.data;
    throw new ProtocolError(
      `a message is malformed at "${parsed.error.issues[0].path.join('.').slice(0, 100)}"`,
    );
  });
}

export type Frame = Uint8Array<ArrayBuffer>;
