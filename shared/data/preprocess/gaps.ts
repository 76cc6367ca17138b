import { quote } from '../../base/errors.ts';
import { plural } from '../../base/format.ts';

/** Cells of one column that a model could not use as they are. */
export interface Gap {
  readonly column: string;
  readonly kind: 'missing' | 'placeholder' | 'unseen' | 'unseen class';
  readonly count: number;
  readonly example?: string;
}

function describe({ kind, count, example = '' }: Gap): string {
  const values = plural(count, 'value');
  if (kind === 'missing') return plural(count, 'missing value');
  if (kind === 'placeholder') return `${values} taken for a placeholder, such as ${example}`;
  if (kind === 'unseen') return `${values} that the model does not know, such as ${quote(example)}`;
  return `${plural(count, 'row')} of a class that the model does not have, such as ${quote(example)}`;
}

function consequence(gaps: readonly Gap[]): string {
  if (gaps.some(({ kind }) => kind === 'unseen class'))
    return ' Such rows count as wrong, and are left out of the loss.';
  return gaps.every(({ kind }) => kind === 'missing') ? '' : ' Such values count as missing.';
}

/** Counts the gaps of each column, and tells of each kind once. A stream's missing value must not hide a later unseen one. */
export class GapCounter {
  private readonly columns = new Map<string, Map<Gap['kind'], Gap>>();
  private readonly told = new Set<string>();

  constructor(
    private readonly source: string,
    private readonly note: (text: string) => void,
  ) {}

  readonly add = (gap: Gap): void => {
    if (gap.count === 0 || this.told.has(`${gap.kind}:${gap.column}`)) return;
    const kinds = this.columns.get(gap.column) ?? new Map<Gap['kind'], Gap>();
    const earlier = kinds.get(gap.kind);
    kinds.set(gap.kind, earlier ? { ...earlier, count: earlier.count + gap.count } : gap);
    this.columns.set(gap.column, kinds);
  };

  /** `soFar` is for rows that may never end. */
  report(soFar = false): void {
    for (const [column, kinds] of this.columns) {
      const gaps = [...kinds.values()];
      const list = gaps.map(describe).join(', and ');
      for (const { kind } of gaps) this.told.add(`${kind}:${column}`);
      this.note(
        `In ${this.source}, the column ${quote(column)} has${soFar ? ' so far' : ''} ${list}.${consequence(gaps)}`,
      );
    }
    this.columns.clear();
  }
}
