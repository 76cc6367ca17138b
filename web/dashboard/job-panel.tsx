import type { JSX } from 'preact';
import { formatCount, formatDuration, formatMetric, plural } from '../../shared/base/format.ts';
import { isActive, type JobState, type JobView } from '../../shared/mesh/protocol/status.ts';
import { callAdmin } from './admin-call.ts';
import { Curves } from './curves.tsx';
import { Card, Facts, Problem } from './parts.tsx';
import type { MeshView } from './use-mesh.ts';
import { useTask } from './use-task.ts';

const TONES: Partial<Record<JobState, string>> = {
  running: 'good',
  done: 'good',
  paused: 'warn',
  failed: 'bad',
};

export function StateBadge({ job: { state, held } }: { readonly job: JobView }): JSX.Element {
  const word = state === 'paused' && !held ? 'waiting' : state;
  return <span class={`badge ${TONES[state] ?? ''}`}>{word[0].toUpperCase() + word.slice(1)}</span>;
}

function Controls({ job, link }: { readonly job: JobView; readonly link: URL }): JSX.Element {
  const { problem, run } = useTask();
  const send = (route: string) => (): void => run(route, () => callAdmin(link, 'POST', route));
  return (
    <>
      <div class="row end">
        {!job.about?.runsCode && (
          <button onClick={send(job.held ? 'resume' : 'pause')}>
            {job.held ? 'Resume job' : 'Pause job'}
          </button>
        )}
        <button class="danger" onClick={send('stop')}>
          Stop job
        </button>
      </div>
      <Problem text={problem} />
    </>
  );
}

function SyncOffer({ gain, link }: { readonly gain: number; readonly link?: URL }): JSX.Element {
  const { problem, run } = useTask();
  return (
    <div class="banner">
      <p>
        Exact steps hold this job back. With sync auto it should run {gain.toFixed(1)} times as fast. Devices
        then take steps by themselves and average their models, so the result is close to that of one machine,
        but not the same.
      </p>
      {link && (
        <button onClick={() => run('sync-auto', () => callAdmin(link, 'POST', 'sync-auto'))}>
          Switch to sync auto
        </button>
      )}
      <Problem text={problem} />
    </div>
  );
}

function NoJob({ mesh: { connection, viewer } }: { readonly mesh: MeshView }): JSX.Element {
  if (!viewer)
    return <Card title={connection === 'connecting' ? 'Looking for the job…' : 'No job to show'} />;
  return (
    <Card title="No job yet">
      <p class="muted">
        {viewer.admin && viewer.standing
          ? 'Drop in a table below, or submit a job with --mesh and this page’s address.'
          : 'Its curves will appear here. A device that joins now is used as soon as a job starts.'}
      </p>
    </Card>
  );
}

export function JobPanel({
  job,
  mesh,
  adminLink,
}: {
  readonly job?: JobView;
  readonly mesh: MeshView;
  readonly adminLink?: URL;
}): JSX.Element {
  if (!job) return <NoJob mesh={mesh} />;
  const { step, totalSteps, loss, rowsPerSecond, secondsLeft, state } = job;
  const queued = mesh.jobs.filter((other) => other.state === 'queued').length;
  const scores = Object.entries(job.validation ?? {}).filter(([name]) => name !== 'loss');
  const running = state === 'running' && mesh.connection === 'live';
  return (
    <Card
      title={job.title}
      beside={
        <>
          <StateBadge job={job} />
          {adminLink && isActive(job) && <Controls job={job} link={adminLink} />}
        </>
      }
    >
      <p class="muted">
        {job.about?.summary} {isActive(job) && job.sync?.choice && `Sync: ${job.sync.choice}. `}
        {queued > 0 && `${plural(queued, 'more job waits', 'more jobs wait')} behind it.`}
      </p>
      {state === 'paused' && (
        <p class="banner warn">
          {job.waitsFor} {!job.held && 'Join with this device, or invite another.'}
        </p>
      )}
      {isActive(job) && job.sync?.gain && <SyncOffer gain={job.sync.gain} link={adminLink} />}
      {state === 'failed' && (
        <Problem text={job.error ?? 'The job failed. Whoever started it was told why.'} />
      )}
      {totalSteps > 0 && <progress aria-label="Progress" value={step} max={totalSteps} />}
      {running && totalSteps === 0 && <progress aria-label="Progress" />}
      <Facts
        facts={[
          ['Step', step > 0 && formatCount(step) + (totalSteps > 0 ? ` of ${formatCount(totalSteps)}` : '')],
          ['Loss', loss?.toPrecision(4)],
          ...scores.map(([name, value]) => [`Validation ${name}`, formatMetric(name, value)] as const),
          ['Rows a second', state !== 'paused' && rowsPerSecond !== null && formatCount(rowsPerSecond)],
          [
            'Time left',
            running && secondsLeft !== null && formatDuration(Math.max(1, Math.ceil(secondsLeft))),
          ],
        ]}
      />
      {mesh.curve.length > 0 && <Curves curve={mesh.curve} validations={mesh.validations} />}
    </Card>
  );
}
