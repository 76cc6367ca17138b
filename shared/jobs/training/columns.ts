// Which columns of a table a job reads.
import { InputError, quote, setting } from '../../base/errors.ts';
import { requireNames } from '../../data/frame/chunk.ts';
import type { ChunkSource } from '../../data/frame/chunks.ts';
import { isNamedLikeIndex } from '../../data/preprocess/row-numbers.ts';
import { UNNAMED } from '../../data/read/csv-layout.ts';

export interface ColumnChoices {
  /** By default, all the others. */
  readonly features?: readonly string[];
  readonly labels: readonly string[];
  readonly weightCol?: string;
  readonly categorical?: readonly string[];
  readonly prepare: boolean;
  readonly firstRules?: boolean;
}

/** In the table's own spelling. */
export interface JobColumns {
  readonly all: readonly string[];
  readonly features: readonly string[];
  readonly labels: readonly string[];
  readonly weight: readonly string[];
  readonly categorical: readonly string[];
  /** Those that are left out, since their names show them to be an index. */
  readonly indexes: readonly string[];
}

export function columnsFor(
  rows: Pick<ChunkSource, 'source' | 'columns'>,
  options: ColumnChoices,
): JobColumns {
  const { features: named, prepare } = options;
  const labels = requireNames(rows, options.labels, `name the label column with ${setting('--label')}`);
  const weight = requireNames(rows, [options.weightCol ?? []].flat(), 'the weights must be in that column');
  const categorical = requireNames(rows, options.categorical ?? [], `check ${setting('--categorical')}`);
  const others = rows.columns.filter((name) => !labels.includes(name) && !weight.includes(name));
  const isIndex = (name: string): boolean =>
    options.firstRules ? name === `${UNNAMED}1` : isNamedLikeIndex(name);
  const features = named
    ? requireNames(rows, named, `check ${setting('--features')}`)
    : others.filter((name) => !isIndex(name));
  // A model may well learn to give its own input back, but not a table's default one.
  const doubled = prepare ? features.find((name) => labels.includes(name)) : undefined;
  if (doubled !== undefined)
    throw new InputError(
      `The label ${quote(doubled)} cannot also be a feature; take it out of ${setting('--features')}.`,
    );
  if (features.length === 0)
    throw new InputError(`${quote(rows.source)} has no feature column beside its label; add one.`);
  const misfit = categorical.find((name) => !labels.includes(name) && !(prepare && features.includes(name)));
  if (misfit !== undefined)
    throw new InputError(
      `${quote(misfit)} cannot be made categories, since ${features.includes(misfit) ? 'a model of your own gets its values as they are' : 'it is not a feature'}; take it out of ${setting('--categorical')}.`,
    );
  return {
    all: rows.columns,
    features,
    labels,
    weight,
    categorical,
    indexes: named ? [] : others.filter(isIndex),
  };
}
