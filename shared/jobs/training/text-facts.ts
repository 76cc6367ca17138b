import { DataType } from 'apache-arrow';
import { columnIn, withColumns, type Chunk } from '../../data/frame/chunk.ts';
import { readColumn } from '../../data/frame/column.ts';
import type { Notation } from '../../data/frame/written.ts';
import { labelReader } from '../../data/preprocess/cells.ts';
import type { Label, Target } from '../../data/preprocess/recipe.ts';
import { asText, columnTypeOf } from '../../data/preprocess/schema.ts';
import type { JobColumns } from './columns.ts';

/** With more labels than this, they are hardly classes, and their spellings are not kept. */
const MOST_SPELLINGS = 100;

/** Takes from a text file's chunks what a recipe needs of their text, which the cache does not keep. */
export class TextFacts {
  notation?: Notation;
  private json = false;
  private readonly spellings = new Map<Label, string>();

  constructor(
    private readonly columns: JobColumns,
    private readonly firstRules = false,
  ) {}

  /** Gives the chunk with the columns that must be text as such. */
  read(chunk: Chunk): Chunk {
    const written = chunk.columns.find((column) => column.written)?.written;
    if (!written || chunk.rowCount === 0) return chunk;
    this.notation = written.notation;
    this.json = written.jsonAt !== undefined;
    const texts = chunk.columns.filter(({ field, data, written: own }) => {
      const type = columnTypeOf(data.type);
      if (this.columns.categorical.includes(field.name)) return own && (type === 'number' || type === 'date');
      return this.firstRules && type === 'date' && own?.wasText?.();
    });
    const known = this.firstRules && this.json ? ['NA', 'N/A', 'null', 'NaN', 'nan', 'NULL'] : [];
    const changed = withColumns(
      chunk,
      texts.map(({ field }) => asText(chunk, field.name, known)),
    );
    this.learnSpellings(changed);
    return changed;
  }

  /** Under the first rules, JSON keys that are whole numbers came first. */
  inOrder(names: readonly string[]): readonly string[] {
    return this.firstRules && this.json
      ? Object.keys(Object.fromEntries(names.map((name) => [name, 0])))
      : names;
  }

  withSpellings(target: Target): Target {
    if (target.task !== 'classify' || this.spellings.size > MOST_SPELLINGS) return target;
    const spellings = target.classes.map((label) => this.spellings.get(label) ?? String(label));
    return spellings.every((text, at) => text === String(target.classes[at]))
      ? target
      : { ...target, spellings };
  }

  private learnSpellings(chunk: Chunk): void {
    const [name] = this.columns.labels;
    const { data, written } = columnIn(chunk, name);
    if (!written || !columnTypeOf(data.type) || DataType.isUtf8(data.type)) return;
    const read = labelReader(readColumn(chunk, name));
    for (let row = 0; row < chunk.rowCount && this.spellings.size <= MOST_SPELLINGS; row++) {
      const label = read(row);
      if (label !== null && !this.spellings.has(label)) this.spellings.set(label, written.textAt(row).trim());
    }
  }
}
