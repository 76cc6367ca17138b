import { DataType, type Data } from 'apache-arrow';
import { cellReader, TICKS_A_SECOND, unscaledAt, type Cell, type CellReader } from '../frame/cells.ts';
import { isFloat32 } from '../frame/types.ts';

/** A number with more digits than a double has. */
class ExactNumber {
  constructor(private readonly digits: string) {}

  toString(): string {
    return this.digits;
  }
}

export type TextCell = Cell | ExactNumber;

/** The fewest digits that give the same 32-bit float back. */
function shortestFloat(value: number): number {
  for (const digits of [7, 8]) {
    const short = Number(value.toPrecision(digits));
    if (Math.fround(short) === value) return short;
  }
  return Number(value.toPrecision(9));
}

function decimalText(unscaled: bigint, scale: number): string {
  if (scale <= 0) return String(unscaled * 10n ** BigInt(-scale));
  const digits = String(unscaled < 0n ? -unscaled : unscaled).padStart(scale + 1, '0');
  return `${unscaled < 0n ? '-' : ''}${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
}

function timestampText(value: bigint, ticks: bigint, zoned: boolean): string {
  const fraction = ((value % ticks) + ticks) % ticks;
  const date = new Date(1000 * Number((value - fraction) / ticks));
  if (Number.isNaN(date.getTime())) return String(value);
  const digits = String(ticks + fraction)
    .slice(1)
    .replace(/(000)+$/, '');
  return `${date.toISOString().slice(0, -5)}${digits && `.${digits}`}${zoned ? 'Z' : ''}`;
}

function scalarText(data: Data): CellReader<TextCell> | undefined {
  const { type } = data;
  if (isFloat32(type)) return (row) => shortestFloat((data.values as Float32Array)[row]);
  if (DataType.isDecimal(type))
    return (row) => new ExactNumber(decimalText(unscaledAt(data, row), type.scale));
  if (DataType.isTimestamp(type))
    return (row) =>
      timestampText((data.values as BigInt64Array)[row], TICKS_A_SECOND[type.unit], Boolean(type.timezone));
  if (!DataType.isDate(type)) return undefined;
  const read = cellReader(data);
  return (row) => ((read(row) as Date).toJSON() as string | null)?.slice(0, -14) ?? null;
}

/** Reads rows as text formats hold them: dates in ISO form, and every number with all of its digits. */
export function textReader(data: Data): CellReader<TextCell> {
  return cellReader(data, scalarText);
}

export function isNested(value: TextCell): boolean {
  return typeof value === 'object' && value !== null && !(value instanceof ExactNumber);
}

/** Unlike `JSON.stringify`, it writes large integers and decimals exactly, and bytes as lists. */
export function jsonOf(value: TextCell): string {
  if (typeof value === 'bigint' || value instanceof ExactNumber) return value.toString();
  if (typeof value !== 'object' || value === null || value instanceof Date) return JSON.stringify(value);
  if (value instanceof Uint8Array) return `[${value.join()}]`;
  if (Array.isArray(value)) return `[${value.map(jsonOf).join()}]`;
  return `{${Object.entries(value)
    .map(([name, item]) => `${JSON.stringify(name)}:${jsonOf(item)}`)
    .join()}}`;
}
