import type { JSX } from 'preact';
import { useMemo } from 'preact/hooks';
import type { Point } from '../../shared/mesh/protocol/curve.ts';
import type { JobHistory } from '../../shared/mesh/protocol/status.ts';
import { Chart, smoothed, type Line } from './chart.tsx';

type Validations = JobHistory['validations'];

export function pointsOf(validations: Validations, metric: string): Point<number>[] {
  return validations.map(([step, metrics]) => [step, metrics[metric]]);
}

/** The first metric after the loss. */
export function scoreOf(validations: Validations): string | undefined {
  return Object.keys(validations.at(0)?.[1] ?? {}).find((name) => name !== 'loss');
}

export function Curves({ curve, validations }: Omit<JobHistory, 'notices'>): JSX.Element {
  const score = scoreOf(validations);
  const losses = useMemo((): Line[] => {
    const validation = { label: 'Validation', colour: 1, points: pointsOf(validations, 'loss') };
    return [
      { label: 'Batch', colour: 0, style: 'faint', points: curve },
      { label: 'Smoothed', colour: 0, points: smoothed(curve) },
      ...(validations.length > 0 ? [validation] : []),
    ];
  }, [curve, validations]);
  const scores = useMemo(
    () => (score ? [{ label: score, colour: 1, points: pointsOf(validations, score) }] : []),
    [validations],
  );
  return (
    <div class="charts">
      <div>
        <h3>Loss</h3>
        <Chart
          description={`Training loss over ${curve.at(-1)?.[0] ?? 0} steps`}
          across="Step"
          lines={losses}
        />
      </div>
      {score && (
        <div>
          <h3>Validation {score}</h3>
          <Chart description={`Validation ${score} by step`} across="Step" lines={scores} />
        </div>
      )}
    </div>
  );
}
