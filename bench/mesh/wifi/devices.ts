import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync } from 'node:fs';
import { packageFile } from '../../../node/package-files.ts';
import { Command } from '../../command.ts';
import { scratch } from '../../setting.ts';

/** Something that waits on another host for a job's link. */
export interface Device {
  join(link: string): void;
  close(): Promise<void>;
}

/** `prefix` runs a command on the device's host and core. */
export type OpenDevice = (prefix: readonly string[], name: string) => Device | Promise<Device>;

const BLAS_SETTINGS = Object.keys(process.env).filter((name) => name.startsWith('OPENBLAS_'));

/** Of every run. OpenBLAS is left to find out about the processor, as it is for users. */
export const ENVIRONMENT = {
  ...Object.fromEntries(BLAS_SETTINGS.map((name) => [name, undefined])),
  GRADMESH_END_WITH_PARENT: '1',
};

export function nodeWorker(prefix: readonly string[], name: string): Device {
  let worker: Command | undefined;
  return {
    join(link) {
      worker = new Command(['worker', link, '--threads', 1, '--name', name], { prefix, env: ENVIRONMENT });
    },
    close: async () => worker?.kill(),
  };
}

/** Two busy loops share its core, which leaves it a third. */
export function slowNodeWorker(prefix: readonly string[], name: string): Device {
  const [program, ...args] = [...prefix, 'sh', '-c', `while kill -0 ${process.pid}; do :; done`];
  const loops = Array.from({ length: 2 }, () => spawn(program, args, { stdio: 'ignore' }));
  const worker = nodeWorker(prefix, name);
  return {
    ...worker,
    close() {
      for (const loop of loops) loop.kill();
      return worker.close();
    },
  };
}

export async function chromiumTab(prefix: readonly string[]): Promise<Device> {
  const script = packageFile('bench', 'mesh', 'wifi', 'tab-device.ts');
  const node = [process.execPath, '--import', import.meta.resolve('tsx')];
  const [program, ...args] = [...prefix, ...node, script, mkdtempSync(scratch('profile-'))];
  const child = spawn(program, args, { stdio: ['pipe', 'pipe', 'inherit'] });
  const closed = once(child, 'close');
  await Promise.race([once(child.stdout, 'data'), closed]);
  if (child.exitCode !== null) throw new Error('The browser did not start.');
  return {
    join: (link) => void child.stdin.write(`${link}\n`),
    async close() {
      if (child.exitCode !== null) throw new Error('The tab did not join.');
      child.stdin.end();
      await closed;
    },
  };
}
