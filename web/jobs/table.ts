import { DataFrame } from '../../shared/data/dataframe/data-frame.ts';
import { shownReader } from '../../shared/data/dataframe/show.ts';
import type { ReadOptions } from '../../shared/data/frame/read-options.ts';
import { summarise, type FrameSummary } from '../../shared/data/frame/summary.ts';

const EXAMPLES = 3;
const EXAMPLE_LENGTH = 60;

export interface OpenTable extends Omit<FrameSummary, 'head'> {
  readonly frame: DataFrame;
  /** The same table, in which a row of empty cells is a row. */
  withBlankRows(): Promise<DataFrame>;
  readonly name: string;
  /** The first values of each column. */
  readonly examples: readonly string[];
}

export async function openTable(files: readonly File[], options: ReadOptions): Promise<OpenTable> {
  const frame = await DataFrame.read(files, options);
  const { rows, columns, head } = await summarise(frame.rows, EXAMPLES);
  const examples = columns.map((_, index) => {
    const text = head
      .flatMap((chunk) =>
        Array.from({ length: chunk.rowCount }, (__, row) => shownReader(chunk.columns[index])(row)),
      )
      .join(', ');
    return text.length > EXAMPLE_LENGTH ? `${text.slice(0, EXAMPLE_LENGTH)}…` : text;
  });
  return {
    frame,
    withBlankRows: () =>
      DataFrame.read(files, { ...options, keepBlankRows: true, onNotice: () => undefined }),
    rows,
    columns,
    examples,
    name: files[0].webkitRelativePath.split('/')[0] || frame.rows.source,
  };
}
