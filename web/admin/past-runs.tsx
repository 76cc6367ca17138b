import type { JSX } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import { formatCount, formatMetrics } from '../../shared/base/format.ts';
import type { JobHistory, JobView } from '../../shared/mesh/protocol/status.ts';
import { callAdmin } from '../dashboard/admin-call.ts';
import { Chart, smoothed, type Line } from '../dashboard/chart.tsx';
import { pointsOf, scoreOf } from '../dashboard/curves.tsx';
import { StateBadge } from '../dashboard/job-panel.tsx';
import { Card, Problem, Table } from '../dashboard/parts.tsx';
import { useTask } from '../dashboard/use-task.ts';

type Compared = readonly (JobHistory & { readonly id: number })[];

function Comparison({ runs }: { readonly runs: Compared }): JSX.Element {
  const charts = useMemo(() => {
    const linesOf = (points: (run: JobHistory) => Line['points']): Line[] =>
      runs
        .map((run, colour) => ({ label: `Run ${run.id}`, colour, points: points(run) }))
        .filter((line) => line.points.length > 0);
    const scores = [...new Set(runs.flatMap(({ validations }) => scoreOf(validations) ?? []))];
    return [
      { title: 'Smoothed loss', lines: linesOf(({ curve }) => smoothed(curve)) },
      ...scores.map((score) => ({
        title: `Validation ${score}`,
        lines: linesOf(({ validations }) =>
          scoreOf(validations) === score ? pointsOf(validations, score) : [],
        ),
      })),
    ];
  }, [runs]);
  return (
    <div class="charts">
      {charts.map(({ title, lines }) => (
        <div key={title}>
          <h3>{title}</h3>
          <Chart
            description={`${title} of ${lines.map(({ label }) => label).join(', ')}`}
            across="Step"
            lines={lines}
          />
        </div>
      ))}
    </div>
  );
}

export function PastRuns({
  link,
  jobs,
}: {
  readonly link: URL;
  readonly jobs: readonly JobView[];
}): JSX.Element {
  const [ticked, setTicked] = useState<readonly number[]>([]);
  const [fetched, setFetched] = useState<Compared>([]);
  const { problem, run } = useTask();
  const toggle = (id: number): void => {
    setTicked(ticked.includes(id) ? ticked.filter((other) => other !== id) : [...ticked, id]);
    if (ticked.includes(id)) return;
    run('Fetching.', async () => {
      const history = (await callAdmin(link, 'GET', `history?job=${id}`)) as JobHistory;
      setFetched((others) => [...others.filter((other) => other.id !== id), { ...history, id }]);
    });
  };
  const runs = useMemo(() => fetched.filter(({ id }) => ticked.includes(id)), [fetched, ticked]);
  return (
    <Card title="Runs">
      <Table label="Runs" titles={['Compare', 'Run', 'State', 'Steps', 'Rows a second', 'Validation']}>
        {jobs.toReversed().map((job) => (
          <tr key={job.id}>
            <td>
              <input
                type="checkbox"
                aria-label={`Compare run ${job.id}`}
                disabled={job.step === 0}
                checked={ticked.includes(job.id)}
                onChange={() => toggle(job.id)}
              />
            </td>
            <th scope="row" class="wide">
              {job.id}: <bdi>{job.title}</bdi>
            </th>
            <td>
              <StateBadge job={job} />
            </td>
            <td class="tight">{formatCount(job.step)}</td>
            <td class="tight">{job.rowsPerSecond !== null && formatCount(job.rowsPerSecond)}</td>
            <td class="wide">{job.validation && formatMetrics(job.validation)}</td>
          </tr>
        ))}
      </Table>
      {runs.length > 0 && <Comparison runs={runs} />}
      <Problem text={problem} />
    </Card>
  );
}
