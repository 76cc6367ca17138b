import type { DataType } from 'apache-arrow';
import { causeOf, InputError, quote } from '../../errors.ts';
import { columnOf, inferType } from '../build.ts';
import type { Chunk } from '../chunk.ts';
import { LIMITS } from '../limits.ts';
import { sameType } from '../types.ts';
import type { InputFile } from './input-file.ts';
import { textOf, type LineBlock } from './text-lines.ts';
import type { TextParser } from './text-source.ts';

/** Strings, so that they are passed over, and what `JSON.parse` would round or refuse. */
const TOKENS = /"[^"\\]*(?:\\.[^"\\]*)*"|-?Infinity|NaN|-?\d[\d.eE+-]*/g;
const SPECIAL = '\0';

/** Python writes NaN and Infinity, and integers of any length. */
function parseExactly(line: string): unknown {
  const marked = line.replace(TOKENS, (token) =>
    /^(-?\d{16,19}|-?Infinity|NaN)$/.test(token)
      ? JSON.stringify({ [SPECIAL]: token })
      : /^-?\d{20,}$/.test(token)
        ? `"${token}"`
        : token,
  );
  return JSON.parse(marked, (_, value: unknown) => {
    const token = (value as Partial<Record<string, string>> | null)?.[SPECIAL];
    return token === undefined
      ? value
      : token === 'NaN'
        ? null
        : token.endsWith('y')
          ? Number(token)
          : BigInt(token);
  });
}

function parseRow(line: string, number: number, source: string): object {
  const fail = (problem: string): InputError =>
    new InputError(`In ${quote(source)}, line ${number} ${problem}.`);
  if (line.includes('['.repeat(LIMITS.nesting + 1)))
    throw fail(`is nested more than ${LIMITS.nesting} deep; flatten it`);
  let row: unknown;
  try {
    row = /(?<![.\d])\d{16}|NaN|Infinity/.test(line) ? parseExactly(line) : JSON.parse(line);
  } catch (error) {
    throw fail(`is not JSON (${causeOf(error)}); write one whole object on each line`);
  }
  if (typeof row !== 'object' || row === null || Array.isArray(row))
    throw fail('is not an object; write one object on each line');
  return row;
}

export class JsonLinesParser implements TextParser {
  revision = 0;
  private readonly types = new Map<string, DataType | undefined>();

  constructor(private readonly fractional = false) {}

  finish(): void {
    return undefined;
  }

  async *parse({ name: source }: InputFile, blocks: AsyncIterable<LineBlock>): AsyncIterable<Chunk> {
    let [firstRow, line] = [0, 0];
    for await (const block of blocks) {
      const rows = textOf(block)
        .split('\n')
        .slice(0, -1)
        .flatMap((text) => (++line && text.trim() === '' ? [] : [parseRow(text, line, source)]));
      for (const row of rows)
        for (const name in row) if (!this.types.has(name)) this.types.set(name, undefined);
      if (this.types.size > LIMITS.columns)
        throw new InputError(`${quote(source)} has more than ${LIMITS.columns} columns; check its keys.`);
      const place = { source, firstRow };
      const columns = [...this.types].map(([name, known]) => {
        const values = rows.map((row): unknown => (Object.hasOwn(row, name) ? Reflect.get(row, name) : null));
        const type = inferType(place, name, values, !this.fractional, known);
        if (!known || !sameType(known, type)) this.revision++;
        this.types.set(name, type);
        return columnOf(place, name, values, type);
      });
      yield { ...place, rowCount: rows.length, columns };
      firstRow += rows.length;
    }
  }
}
