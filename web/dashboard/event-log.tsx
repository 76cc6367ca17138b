import type { JSX } from 'preact';
import { formatCount } from '../../shared/base/format.ts';
import type { JobHistory } from '../../shared/mesh/protocol/status.ts';
import { Card, Scroller } from './parts.tsx';

export function EventLog({ notices }: Pick<JobHistory, 'notices'>): JSX.Element {
  return (
    <Card title="Events">
      {notices.length === 0 ? (
        <p class="muted">Joins, failures and the planner’s reasons appear here.</p>
      ) : (
        <Scroller label="Events, the newest first">
          <ol class="events">
            {notices.toReversed().map(({ index, step, text }) => (
              <li key={index}>
                <small>{step > 0 ? `Step ${formatCount(step)}` : 'At the start'}</small>
                {text}
              </li>
            ))}
          </ol>
        </Scroller>
      )}
    </Card>
  );
}
