import { DataType, type Data } from 'apache-arrow';
import { ByteBuffer } from 'flatbuffers';

let bounded = false;

/** Arrow JS believes the length of any list in a header, so one wrong byte can keep it busy for an hour. */
export function boundHeaderLists(): void {
  if (bounded) return;
  bounded = true;
  const lengthAt = Reflect.get(ByteBuffer.prototype, '__vector_len');
  ByteBuffer.prototype.__vector_len = function (this: ByteBuffer, offset): number {
    const length = lengthAt.call(this, offset);
    if (length < 0 || length > this.capacity())
      throw new RangeError('a list in a header is longer than the header');
    return length;
  };
}

/** Arrow JS checks no buffer against the length that it should have. Throws a `RangeError`. */
export function requireSound(data: Data, rows: number): void {
  const { type, length, children, stride } = data;
  const offsets = data.valueOffsets as ArrayLike<number | bigint> | undefined;
  const values = data.values as ArrayLike<number | bigint> | undefined;
  let needed = DataType.isBool(type)
    ? Math.ceil(length / 8)
    : length * (DataType.isStruct(type) ? 1 : stride);
  if (offsets && length > 0 && !DataType.isUnion(type)) {
    for (let row = 0; row < length; row++) {
      if (!(offsets[row] >= 0 && offsets[row] <= offsets[row + 1]))
        throw new RangeError('its offsets are out of order');
    }
    needed = Number(offsets[length]);
  }
  if (length < rows || (values && children.length === 0 && values.length < needed))
    throw new RangeError('a column is shorter than its batch');
  for (const child of children) requireSound(child, DataType.isUnion(type) ? 0 : needed);
  for (const part of data.dictionary?.data ?? []) requireSound(part as Data, 0);
}
