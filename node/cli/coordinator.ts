import { setTimeout as sleep } from 'node:timers/promises';
import { isActive } from '../../shared/mesh/protocol/status.ts';
import type { MeshFlags } from './flags.ts';
import { onInterrupt } from './interrupt.ts';
import { startOwnMesh } from './own-mesh.ts';
import { Terminal } from './terminal.ts';

/** Time for the running job's owner to fetch the weights for its checkpoint. */
const STOPPING_MILLISECONDS = 30_000;

export async function runCoordinator(flags: MeshFlags): Promise<void> {
  const terminal = new Terminal(flags.json);
  const interrupted = new Promise((resolve) => {
    onInterrupt().addEventListener('abort', resolve);
    // The library's `startMesh` ends it this way, and so does the end of that program.
    process.once('disconnect', () => resolve(undefined));
  });
  const mesh = await startOwnMesh(flags, terminal, {
    standing: true,
    isSpare: () => false,
    fail: ({ message }) => terminal.notice(message),
  });
  mesh.announce();
  terminal.say('Submit jobs with --mesh and the admin link. Ctrl-C ends the mesh.');
  await interrupted;
  const id = mesh.queue.stop();
  const deadline = Date.now() + STOPPING_MILLISECONDS;
  while (mesh.queue.status().jobs.some((job) => job.id === id && isActive(job)) && Date.now() < deadline)
    await sleep(50);
  await mesh.close(null);
}
