import type { JSX } from 'preact';
import { formatCount, plural } from '../../shared/base/format.ts';
import type { StepTiming, WorkerView } from '../../shared/mesh/protocol/updates.ts';
import { callAdmin } from './admin-call.ts';
import { Card, Problem, Table } from './parts.tsx';
import { describeLink, Ring } from './ring.tsx';
import { useTask } from './use-task.ts';

const PHASES = ['compute', 'wire', 'wait'] as const;
const ROLES: Record<WorkerView['role'], string> = {
  idle: 'Idle',
  preparing: 'Warming up',
  working: 'Working',
  'standing-by': 'Standing by',
  failed: 'Failed',
};

const percent = (share: number): string => `${Math.round(100 * share)}%`;

function Split({ pace }: { readonly pace: StepTiming }): JSX.Element {
  return (
    <>
      <div class="split">
        {PHASES.map((phase) => (
          <span class={phase} style={{ width: percent(pace[phase]) }} />
        ))}
      </div>
      <small>{PHASES.map((phase) => `${phase} ${percent(pace[phase])}`).join(', ')}</small>
    </>
  );
}

function WorkerRow({
  worker,
  remove,
}: {
  readonly worker: WorkerView;
  readonly remove?: () => void;
}): JSX.Element {
  const { name, runtime, device, role, reason, pace, rows } = worker;
  const [kind, rate] = describeLink(worker);
  return (
    <tr>
      <td class="who">
        <bdi>{name}</bdi>{' '}
        <span class={`badge ${role === 'failed' ? 'bad' : role === 'working' ? 'good' : ''}`}>
          {ROLES[role]}
        </span>
        <small>
          {[runtime === 'node' ? 'Node' : 'Browser', device?.description].filter(Boolean).join(', ')}
        </small>
        {reason && <small class="reason">Left out: {reason}.</small>}
      </td>
      <td class="tight">
        {pace && percent(pace.share)}
        <small>{plural(rows, 'row')}</small>
      </td>
      <td class="wide">{pace && <Split pace={pace} />}</td>
      <td class="tight">
        {kind}
        <small>{rate}</small>
      </td>
      {remove && (
        <td class="tight">
          <button class="small" aria-label={`Remove ${name}`} onClick={remove}>
            Remove
          </button>
        </td>
      )}
    </tr>
  );
}

/** While the job rests, a worker's last report still says that it works. */
function atRest(worker: WorkerView): WorkerView {
  const { role, pace } = worker;
  return {
    ...worker,
    role: role === 'working' ? 'idle' : role,
    pace: pace && { ...pace, bytesPerSecond: 0 },
  };
}

export function WorkerPanel({
  reported,
  running,
  adminLink,
}: {
  readonly reported: readonly WorkerView[];
  readonly running: boolean;
  readonly adminLink?: URL;
}): JSX.Element {
  const { problem, run } = useTask();
  const workers = running ? reported : reported.map(atRest);
  const ring = workers.filter(({ pace }) => pace).sort((a, b) => (a.pace?.rank ?? 0) - (b.pace?.rank ?? 0));
  const remover = ({ id }: WorkerView): (() => void) | undefined =>
    adminLink && ((): void => run('Removing.', () => callAdmin(adminLink, 'POST', `remove?worker=${id}`)));
  return (
    <Card
      title="Workers"
      beside={workers.length > 0 && <span class="badge">{formatCount(workers.length)}</span>}
    >
      {workers.length === 0 && <p class="muted">None are here. A device that joins appears in this list.</p>}
      {ring.length > 1 && <Ring ring={ring} />}
      {workers.length > 0 && (
        <Table
          label="Workers"
          kind="workers"
          titles={['Worker', 'Share', 'Time of a step', 'Link', ...(adminLink ? ['Action'] : [])]}
        >
          {workers.map((worker) => (
            <WorkerRow key={worker.id} worker={worker} remove={remover(worker)} />
          ))}
        </Table>
      )}
      <Problem text={problem} />
    </Card>
  );
}
