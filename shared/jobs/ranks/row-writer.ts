import type { DataType } from 'apache-arrow';
import { InputError, quote } from '../../base/errors.ts';
import { columnOf, inferType } from '../../data/frame/build.ts';
import { cellError } from '../../data/frame/chunk.ts';
import { encodeChunk } from '../../data/frame/ipc.ts';
import { plainType, type PlainTypeName } from '../../data/frame/types.ts';
import { typesByName } from './column-types.ts';
import type { RankSetup } from './setup.ts';

const FLUSH = { rows: 2048, milliseconds: 100 };

/** A number may be rounded to a float, but an integer must stay what it is. */
function fits(value: unknown, type: string): boolean {
  if (value === null || value === undefined || !/^(int|float)/.test(type)) return true;
  if (typeof value !== 'number' && typeof value !== 'bigint') return false;
  if (type.startsWith('float')) return true;
  return (
    (typeof value === 'bigint' || Number.isSafeInteger(value)) &&
    BigInt.asIntN(Number(type.slice(3)), BigInt(value)) === BigInt(value)
  );
}

/** Gathers a rank's output rows into Arrow batches. One batch is on its way at a time. */
export class RowWriter {
  private rows: object[] = [];
  private written = 0;
  private types?: Map<string, { readonly name?: string; type?: DataType }>;
  private sending = Promise.resolve();
  private timer?: ReturnType<typeof setTimeout>;

  constructor(
    private readonly output: RankSetup['output'],
    private readonly send: (arrow: Uint8Array) => Promise<void>,
  ) {}

  async write(rows: readonly object[]): Promise<void> {
    const { output } = this;
    if (!output)
      throw new InputError(
        'Nothing reads the rows that this job writes; run it with inference, or with --out.',
      );
    for (const row of rows) {
      const place = { source: 'the output', firstRow: this.written };
      this.types ??= this.typesFor(Object.keys(row), output);
      const types = this.types;
      for (const [name, value] of Object.entries(row)) {
        const type = types.get(name);
        if (!type)
          throw new InputError(
            `A written row has the column ${quote(name)}, and the first had not; write the same columns each time.`,
          );
        if (!fits(value, type.name ?? ''))
          throw cellError(
            place,
            name,
            this.rows.length,
            `holds ${String(value)}, which is no ${type.name ?? ''}; give another of the outputTypes`,
          );
      }
      this.rows.push({ ...row });
    }
    if (this.rows.length >= FLUSH.rows) await this.flush();
    // A failure is met again by the next flush.
    else this.timer ??= setTimeout(() => void this.flush().catch(() => undefined), FLUSH.milliseconds);
  }

  flush(): Promise<void> {
    const { rows } = this;
    const place = { source: 'the output', firstRow: this.written };
    clearTimeout(this.timer);
    this.rows = [];
    this.timer = undefined;
    this.written += rows.length;
    this.sending = this.sending.then(async () => {
      if (rows.length === 0) return;
      const columns = [...(this.types ?? [])].map(([name, known]) => {
        const values = rows.map((row): unknown => Reflect.get(row, name) ?? null);
        known.type =
          known.name && known.type ? known.type : inferType(place, name, values, false, known.type);
        return columnOf(place, name, values, known.type);
      });
      await this.send(encodeChunk({ ...place, rowCount: rows.length, columns }));
    });
    return this.sending;
  }

  /** A column that is named like one of the input keeps that one's type. */
  private typesFor(
    names: readonly string[],
    { given, inherited }: NonNullable<RankSetup['output']>,
  ): NonNullable<RowWriter['types']> {
    const known = new Map<string, string>([
      ...Object.entries(inherited),
      ...(given ? typesByName(given, names) : []),
    ]);
    return new Map(
      names.map((column) => {
        const name = known.get(column);
        return [column, { name, type: name === undefined ? undefined : plainType(name as PlainTypeName) }];
      }),
    );
  }
}
