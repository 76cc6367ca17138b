import type { JSX } from 'preact';
import { JobPanel } from './job-panel.tsx';
import { JoinPanel } from './join-panel.tsx';
import { useMesh, type MeshView } from './use-mesh.ts';
import { WorkerList } from './worker-list.tsx';

const CONNECTION: Record<MeshView['connection'], string> = {
  connecting: 'Connecting to the coordinator.',
  live: '',
  lost: 'The coordinator is out of reach. Trying again.',
  ended: 'The coordinator has ended. This is how it left things.',
};

export function App({ link }: { readonly link: URL }): JSX.Element {
  const { connection, jobs, jobId, curve, workers, notices } = useMesh(link);
  return (
    <main>
      <header>
        <h1>gradmesh</h1>
        <div role="status" class="muted">
          {CONNECTION[connection]}
        </div>
      </header>
      <JoinPanel link={link} possible={connection !== 'ended'} />
      <JobPanel job={jobs.find(({ id }) => id === jobId)} curve={curve} />
      <WorkerList workers={workers} />
      {notices.length > 0 && (
        <section>
          <h2>Events</h2>
          <ul>
            {notices.toReversed().map((text) => (
              <li>{text}</li>
            ))}
          </ul>
        </section>
      )}
    </main>
  );
}
