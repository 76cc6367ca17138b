import crc32c from 'crc-32/crc32c.js';
import { PbfWriter } from 'pbf';
import { concatBytes } from '../../base/bytes.ts';

/** TensorFlow's mask, which keeps a checksum of data that holds checksums useful. */
function maskedChecksum(bytes: Uint8Array): Uint8Array {
  const sum = crc32c.buf(bytes);
  return new Uint8Array(Uint32Array.of(((sum >>> 15) | (sum << 17)) + 0xa282ead8).buffer);
}

/** A TFRecord that holds one `Event`: its wall time in field 1, and whatever `write` adds. */
function eventRecord(seconds: number, write: (event: PbfWriter) => void): Uint8Array {
  const event = new PbfWriter();
  event.writeDoubleField(1, seconds);
  write(event);
  const body = event.finish();
  const length = new Uint8Array(BigUint64Array.of(BigInt(body.length)).buffer);
  return concatBytes([length, maskedChecksum(length), body, maskedChecksum(body)]);
}

export function versionRecord(seconds: number): Uint8Array {
  return eventRecord(seconds, (event) => event.writeStringField(3, 'brain.Event:2'));
}

/** The step is field 2. Field 5 is a `Summary`, whose values each have a tag and a float. */
export function scalarsRecord(
  seconds: number,
  step: number,
  scalars: Readonly<Record<string, number>>,
): Uint8Array {
  const writeValue = ([tag, value]: [string, number], writer: PbfWriter): void => {
    writer.writeStringField(1, tag);
    writer.writeFloatField(2, value);
  };
  return eventRecord(seconds, (event) => {
    event.writeVarintField(2, step);
    event.writeMessage(
      5,
      (entries, summary) => entries.forEach((entry) => summary.writeMessage(1, writeValue, entry)),
      Object.entries(scalars),
    );
  });
}
