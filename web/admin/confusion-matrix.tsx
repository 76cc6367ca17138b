import type { JSX } from 'preact';
import { formatCount } from '../../shared/base/format.ts';
import { Table } from '../dashboard/parts.tsx';
import type { Results } from '../jobs/results.ts';

/** In percent. Text stays legible on this much of the accent. */
const DEEPEST_SHADE = 45;

/** A cell's shade is its share of its row. */
export function ConfusionMatrix({ classes, counts }: NonNullable<Results['confusion']>): JSX.Element {
  return (
    <Table label="Confusion matrix" kind="confusion" titles={['Actual ↓ Predicted →', ...classes]}>
      {counts.map((row, actual) => {
        const total = row.reduce((sum, count) => sum + count) || 1;
        return (
          <tr>
            <th scope="row">
              <bdi>{classes[actual]}</bdi>
            </th>
            {row.map((count) => (
              <td
                class={count === 0 ? 'muted' : undefined}
                style={{ '--shade': `${DEEPEST_SHADE * Math.sqrt(count / total)}%` }}
              >
                {formatCount(count)}
              </td>
            ))}
          </tr>
        );
      })}
    </Table>
  );
}
