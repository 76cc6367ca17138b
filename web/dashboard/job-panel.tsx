import type { JSX } from 'preact';
import { formatCount, formatMetrics } from '../../shared/format.ts';
import type { JobView, WatchPacket } from '../../shared/protocol/status.ts';
import { LossCurve } from './loss-curve.tsx';

export function JobPanel({
  job,
  curve,
}: {
  readonly job?: JobView;
  readonly curve: WatchPacket['curve'];
}): JSX.Element {
  if (!job) {
    return (
      <section>
        <h2>No job yet</h2>
        <p class="muted">Workers that join now are used as soon as one starts.</p>
      </section>
    );
  }
  const facts = [
    ['State', job.state],
    ['Step', job.totalSteps > 0 && `${formatCount(job.step)} of ${formatCount(job.totalSteps)}`],
    ['Loss', job.loss?.toPrecision(4)],
    ['Rows a second', job.rowsPerSecond !== null && formatCount(job.rowsPerSecond)],
    ['Validation', job.validation && formatMetrics(job.validation)],
  ] as const;
  return (
    <section>
      <h2>{job.title}</h2>
      {job.totalSteps > 0 && <progress aria-label="Progress" value={job.step} max={job.totalSteps} />}
      <dl>
        {facts.map(
          ([name, value]) =>
            value && (
              <div key={name}>
                <dt>{name}</dt>
                <dd>{value}</dd>
              </div>
            ),
        )}
      </dl>
      {curve.length > 0 && <LossCurve curve={curve} />}
    </section>
  );
}
