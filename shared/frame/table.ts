import { makeData, RecordBatch, Schema, Struct, Table, type Field, type Vector } from 'apache-arrow';

export type NamedVector = readonly [Field, Vector];

/** Keeps the fields' order and metadata. Arrow's own constructor sorts columns named like numbers. */
export function tableOf(columns: readonly NamedVector[]): Table {
  const aligned = new Table(
    Object.fromEntries(columns.map(([, vector], index) => [`column ${index}`, vector])),
  );
  const fields = columns.map(([field]) => field);
  const schema = new Schema(fields);
  const type = new Struct(fields);
  const batches = aligned.batches.map(
    ({ data: { length, children } }) => new RecordBatch(schema, makeData({ type, length, children })),
  );
  return new Table(schema, batches);
}

export function columnsOf(table: Table): NamedVector[] {
  return table.schema.fields.flatMap((field, index) => {
    const vector = table.getChildAt(index);
    return vector ? [[field, vector] as const] : [];
  });
}
