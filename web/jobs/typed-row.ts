import { InputError, quote } from '../../shared/base/errors.ts';
import { DataFrame } from '../../shared/data/dataframe/data-frame.ts';
import type { Cell } from '../../shared/data/frame/cells.ts';
import { columnsOf, type Recipe } from '../../shared/data/preprocess/recipe.ts';

/** One of a model's columns, as a person types it. */
export interface InputField {
  readonly name: string;
  readonly kind: 'category' | 'number' | 'date' | 'boolean' | 'list';
  readonly options?: readonly string[];
}

export function textOf(value: Cell): string {
  if (value instanceof Date) return value.toISOString().replace('T00:00:00.000Z', '');
  if (value instanceof Uint8Array || Array.isArray(value)) return [...value].map(textOf).join(' ');
  return typeof value === 'object' ? '' : String(value);
}

/** `names` has the table's own spelling of each of the recipe's columns. */
export function fieldsOf(
  { features }: Recipe,
  names: readonly string[],
  schema: readonly { name: string; type: string }[],
): InputField[] {
  return features
    .flatMap((feature) => columnsOf(feature).map(() => feature))
    .map((feature, index): InputField => {
      const name = names[index];
      const type = schema.find((column) => column.name === name)?.type ?? '';
      if (feature.kind === 'category') return { name, kind: 'category', options: feature.values };
      if (type.startsWith('bool')) return { name, kind: 'boolean', options: ['false', 'true'] };
      if (/^(date|timestamp)/.test(type)) return { name, kind: 'date' };
      return { name, kind: /^(u?int|float|decimal)/.test(type) ? 'number' : 'list' };
    });
}

function cellOf({ name, kind }: InputField, text: string): Cell {
  if (text.trim() === '') return null;
  if (kind === 'category') return text;
  if (kind === 'boolean') return text === 'true';
  const numbers =
    kind === 'date'
      ? [Date.parse(text)]
      : (kind === 'list' ? text.trim().split(/[\s,;]+/) : [text]).map(Number);
  const example = {
    date: 'a date such as 2024-12-31',
    number: 'a number such as 1234.5',
    list: 'numbers with spaces between',
  };
  if (!numbers.every(Number.isFinite))
    throw new InputError(`${quote(text)} does not fit ${quote(name)}; give ${example[kind]}.`);
  return { date: new Date(numbers[0]), number: numbers[0], list: numbers }[kind];
}

/** An empty text is a missing value. */
export function frameOfTexts(fields: readonly InputField[], texts: readonly string[]): DataFrame {
  return DataFrame.fromRows(
    [fields.map((field, index) => cellOf(field, texts[index]))],
    fields.map(({ name }) => name),
  );
}
