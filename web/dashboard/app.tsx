import type { JSX } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { isActive } from '../../shared/mesh/protocol/status.ts';
import type { AdminPanels } from '../admin/admin-panels.tsx';
import icon from '../icon.svg';
import { EventLog } from './event-log.tsx';
import { Invitation } from './invitation.tsx';
import { JobPanel } from './job-panel.tsx';
import { JoinPanel } from './join-panel.tsx';
import { Problem } from './parts.tsx';
import { isOver, useMesh, type Connection } from './use-mesh.ts';
import { useTask } from './use-task.ts';
import { WorkerPanel } from './worker-panel.tsx';

const CONNECTION: Record<Connection, readonly [badge: string, tone: string, sentence?: string]> = {
  connecting: ['Connecting', ''],
  live: ['Connected', 'good'],
  lost: ['Disconnected', 'warn', 'The coordinator is out of reach. Trying again.'],
  refused: ['Link expired', 'bad', 'The coordinator no longer knows this link. Ask for the new one.'],
  ended: ['Ended', '', 'The coordinator has ended. This is how it left things.'],
};

export function App({ link }: { readonly link: URL }): JSX.Element {
  const mesh = useMesh(link);
  const { connection, viewer, jobs, workers, notices } = mesh;
  const [admin, setAdmin] = useState<{ readonly AdminPanels: typeof AdminPanels } | undefined>(undefined);
  const loading = useTask();
  useEffect(() => {
    if (viewer?.admin) loading.run('Loading.', () => import('../admin/admin-panels.tsx').then(setAdmin));
  }, [viewer?.admin]);

  const job = jobs.find(({ id }) => id === mesh.jobId);
  const [badge, tone, sentence] = CONNECTION[connection];
  const adminLink = viewer?.admin && connection === 'live' ? link : undefined;
  return (
    <>
      <header>
        <img src={icon} alt="" width={28} height={28} />
        <h1>gradmesh</h1>
        {viewer?.admin && <span class="badge">Admin</span>}
        <span class={`badge ${tone}`}>{badge}</span>
      </header>
      <main>
        <div class="news" role="status">
          {sentence && <p class={`banner ${tone}`}>{sentence}</p>}
        </div>
        <div class="join column">
          <JoinPanel link={link} job={jobs.find(isActive)} connection={connection} />
        </div>
        <div class="work column">
          <JobPanel job={job} mesh={mesh} adminLink={adminLink} />
          {admin && <admin.AdminPanels link={link} mesh={mesh} />}
          <Problem text={loading.problem} />
          <WorkerPanel
            reported={workers}
            running={job?.state === 'running' && connection === 'live'}
            adminLink={adminLink}
          />
        </div>
        <div class="aside column">
          {viewer && !isOver(connection) && <Invitation link={viewer.joinLink} />}
          <EventLog notices={notices} />
        </div>
      </main>
    </>
  );
}
