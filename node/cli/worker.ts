import { availableParallelism, hostname } from 'node:os';
import { JobError } from '../../shared/base/errors.ts';
import { parseLink } from '../../shared/jobs/driver/remote-mesh.ts';
import { describeStatus } from '../../shared/mesh/worker/status.ts';
import { runWorker } from '../../shared/mesh/worker/worker.ts';
import { nodePlatform } from '../worker/platform.ts';
import { closeWebRtc } from '../worker/webrtc.ts';
import type { WorkerFlags } from './flags.ts';
import { onInterrupt } from './interrupt.ts';
import { Terminal } from './terminal.ts';

export async function runWorkerCommand(text: string, flags: WorkerFlags): Promise<void> {
  const link = parseLink(text);
  const terminal = new Terminal();
  let failure: string | undefined;
  const shard =
    (flags.shard ?? flags.data) === undefined
      ? undefined
      : await (await import('./worker-shard.ts')).openShard(flags, terminal);
  await runWorker({
    shard,
    allowsCode: flags.allowCode,
    link,
    name: flags.name ?? hostname(),
    backend: flags.backend,
    threads: flags.threads ?? availableParallelism(),
    platform: nodePlatform(link),
    signal: onInterrupt(),
    onStatus(status) {
      if (status.state === 'failed' || status.state === 'preparing')
        failure = status.state === 'failed' ? describeStatus(status) : undefined;
      terminal.say(describeStatus(status));
    },
  }).finally(() => {
    shard?.close?.();
    closeWebRtc();
  });
  if (failure !== undefined) throw new JobError(failure);
  terminal.say('Left the mesh.');
}
