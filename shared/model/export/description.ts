import { quote } from '../../base/errors.ts';
import { plural } from '../../base/format.ts';

/** What the user of an exported model must know of its input and its output. It is in the file's metadata. */
export interface Description {
  /** Side by side, in this order. A column of categories is one input for each, of which one is 1. */
  readonly columns: readonly {
    readonly name: string;
    readonly size: number;
    readonly categories?: readonly string[];
    /** Of a column of dates, what its number counts. */
    readonly unit?: string;
  }[];
  readonly classes?: readonly unknown[];
}

const MOST_LISTED = { columns: 100, categories: 12 };

function listed(items: readonly string[], most: number): string {
  const more = items.length > most ? [`and ${items.length - most} more, listed in the metadata`] : [];
  return [...items.slice(0, most), ...more].join(', ');
}

/** The order of the inputs, as a sentence. */
export function inputOrder({ columns }: Description): string {
  const parts = columns.map(({ name, size, categories, unit }) => {
    if (categories)
      return `${quote(name)} (one for each of ${listed(categories.map(quote), MOST_LISTED.categories)})`;
    const detail = size === 1 ? unit : plural(size, 'value');
    return detail ? `${quote(name)} (${detail})` : quote(name);
  });
  return `Its inputs are, in order: ${listed(parts, MOST_LISTED.columns)}.`;
}
