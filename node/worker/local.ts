/** The entry of a worker process that a coordinator starts on its own machine. */
import { messageOf } from '../../shared/base/errors.ts';
import { runWorker } from '../../shared/mesh/worker/worker.ts';
import { LOCAL_SETTINGS, type LocalSettings } from './local-settings.ts';
import { nodePlatform } from './platform.ts';
import { prepareProcess } from './process-setup.ts';

prepareProcess();
// Ctrl-C reaches the whole process group, but the coordinator still needs us for its checkpoint.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGBREAK']) process.on(signal, () => undefined);
// There is nothing to save, and only this ends a thread that is deep in a kernel or a driver at once.
const vanish = (): void => void process.kill(process.pid, 'SIGKILL');
process.on('disconnect', vanish);
if (!process.connected) vanish();

const settings = JSON.parse(process.env[LOCAL_SETTINGS] ?? '') as LocalSettings;
const link = new URL(settings.link);
runWorker({
  ...settings,
  link,
  allowsCode: true,
  platform: nodePlatform(link),
  onStatus: () => undefined,
}).then(vanish, (error: unknown) => process.send?.(messageOf(error), undefined, undefined, vanish));
