import type { DataFrame } from '../../data/dataframe/data-frame.ts';
import { requireName, columnIn } from '../../data/frame/chunk.ts';
import { keepRows } from '../../data/frame/chunks.ts';
import { valueReader } from '../../data/frame/rows.ts';

/** The frame without the rows whose label is a criterion's `ignoreIndex`, which a classifier would take for a class. */
export function withoutIgnoredRows(frame: DataFrame, labelCol: string, ignoreIndex: number): DataFrame {
  const name = requireName(frame.rows, labelCol, 'name the label column with labelCol');
  return frame.mapChunks(
    frame.columns,
    (chunk) => {
      const read = valueReader(columnIn(chunk, name));
      return keepRows(chunk, (row) => {
        const label = read(row);
        return label === null || Number(label) !== ignoreIndex;
      });
    },
    false,
  );
}
