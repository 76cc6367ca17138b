import { setTimeout as sleep } from 'node:timers/promises';
import { JobError } from '../../shared/base/errors.ts';
import { formatCount } from '../../shared/base/format.ts';
import { parseLink } from '../../shared/jobs/driver/remote-mesh.ts';
import { isActive, type MeshStatus } from '../../shared/mesh/protocol/status.ts';
import { callAdmin } from '../client/admin.ts';
import type { OutputFlags } from './flags.ts';
import { Terminal } from './terminal.ts';

const statusOf = (link: URL): Promise<MeshStatus> => callAdmin(link, 'GET', 'status') as Promise<MeshStatus>;

export async function runStatus(text: string, { json }: OutputFlags): Promise<void> {
  const status = await statusOf(parseLink(text));
  if (json) {
    console.log(JSON.stringify(status));
    return;
  }
  const terminal = new Terminal();
  const workers = status.workers.map(({ name, runtime, role, link, rows, device, reason }) => [
    ...[name, runtime, role, link, formatCount(rows)],
    [device?.description, reason].filter(Boolean).join('; '),
  ]);
  const jobs = status.jobs.map(({ id, title, state, step, totalSteps, loss }) => [
    ...[String(id), title, state, totalSteps > 0 ? `${step}/${totalSteps}` : ''],
    loss?.toPrecision(4) ?? '',
  ]);
  terminal.table(
    workers.length > 0
      ? [['Worker', 'Runtime', 'Role', 'Link', 'Rows', 'Device'], ...workers]
      : [['No workers.']],
  );
  terminal.say('');
  terminal.table(jobs.length > 0 ? [['Job', 'Title', 'State', 'Step', 'Loss'], ...jobs] : [['No jobs.']]);
}

/** Waits for the job to let go of the mesh. The command that submitted it writes the checkpoint. */
export async function runStop(text: string): Promise<void> {
  const link = parseLink(text);
  const { job } = (await callAdmin(link, 'POST', 'stop')) as { job: number | null };
  // A coordinator that served this one job ends with it.
  const stillActive = (): Promise<boolean> =>
    statusOf(link).then(
      ({ jobs }) => jobs.some((view) => view.id === job && isActive(view)),
      (error: unknown) => (error instanceof JobError ? false : Promise.reject(error as Error)),
    );
  while (job !== null && (await stillActive())) await sleep(100);
  new Terminal().say(job === null ? 'No job is running.' : `Job ${job} has stopped.`);
}
