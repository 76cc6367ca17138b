import type { JSX } from 'preact';
import { Table } from '../dashboard/parts.tsx';
import type { RowPrediction, Results } from '../jobs/results.ts';
import { Picture } from './picture.tsx';

const SHOWN_FIELDS = 8;
const CELL_LENGTH = 30;

export function Prediction({
  predicted,
  wrong,
}: {
  readonly predicted: RowPrediction;
  readonly wrong?: boolean;
}): JSX.Element {
  return (
    <span class={wrong ? 'wrong' : undefined}>
      <strong>
        <bdi>{predicted.prediction}</bdi>
      </strong>
      {predicted.chance !== undefined && ` (${Math.round(100 * predicted.chance)}%)`}
      {wrong && ' ✗'}
    </span>
  );
}

export function Samples({ results: { samples, fields } }: { readonly results: Results }): JSX.Element {
  if (fields.length === 0) {
    return (
      <ul class="gallery">
        {samples.map((sample) => (
          <li>
            {sample.picture && <Picture picture={sample.picture} label={`A picture of ${sample.actual}`} />}
            <Prediction predicted={sample} wrong={sample.wrong} />
            <small>
              Actual: <bdi>{sample.actual}</bdi>
            </small>
          </li>
        ))}
      </ul>
    );
  }
  const names = fields.slice(0, SHOWN_FIELDS).map(({ name }) => name);
  return (
    <Table label="Sample predictions" kind="samples" titles={['Predicted', 'Actual', ...names]}>
      {samples.map((sample) => (
        <tr>
          <td>
            <Prediction predicted={sample} wrong={sample.wrong} />
          </td>
          {[sample.actual, ...sample.inputs.slice(0, SHOWN_FIELDS)].map((text) => (
            <td>
              <bdi>{text.length > CELL_LENGTH ? `${text.slice(0, CELL_LENGTH)}…` : text}</bdi>
            </td>
          ))}
        </tr>
      ))}
    </Table>
  );
}
