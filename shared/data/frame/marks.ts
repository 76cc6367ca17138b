// What a file says about a column's role, kept among the metadata of its field.
import { DataType, type Field } from 'apache-arrow';
import * as z from 'zod/mini';

const KEYS = { categorical: 'gradmesh:categorical', index: 'gradmesh:index' };

const pandasSchema = z.object({
  /** An index that is a plain range has no column, and is described by an object. */
  index_columns: z.array(z.unknown()),
  columns: z.array(z.object({ field_name: z.optional(z.nullable(z.string())), pandas_type: z.string() })),
});

export interface Marks {
  /** Its numbers are codes: it is an Arrow dictionary, or a pandas category. */
  readonly categorical: boolean;
  /** pandas stored its index in it. */
  readonly index: boolean;
}

export function marksOf({ metadata }: Field): Marks {
  return { categorical: metadata.has(KEYS.categorical), index: metadata.has(KEYS.index) };
}

function parsePandas(json = 'null'): z.infer<typeof pandasSchema> | undefined {
  try {
    return pandasSchema.safeParse(JSON.parse(json)).data;
  } catch {
    return undefined;
  }
}

/** Gives each field's metadata with its marks. `pandasJson` is the file's metadata under the key `pandas`. */
export function markReader(
  pandasJson?: string,
): (field: Pick<Field<DataType>, 'name' | 'type' | 'metadata'>) => Map<string, string> {
  const pandas = parsePandas(pandasJson);
  const categories = new Set(
    pandas?.columns
      .filter((column) => column.pandas_type === 'categorical')
      .map((column) => column.field_name),
  );
  return ({ name, type, metadata }) => {
    const marked = new Map(metadata);
    const values = DataType.isDictionary(type) ? (type.dictionary as DataType) : type;
    const numbers = DataType.isInt(values) || DataType.isFloat(values);
    if (numbers && (values !== type || categories.has(name))) marked.set(KEYS.categorical, 'true');
    if (pandas?.index_columns.includes(name)) marked.set(KEYS.index, 'true');
    return marked;
  };
}
