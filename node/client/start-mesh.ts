import { fork } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { InputError, JobError } from '../../shared/base/errors.ts';
import {
  BOOLEAN,
  checkOptions,
  oneOf,
  TEXT,
  whole,
  type Option,
  type OptionTable,
} from '../../shared/base/options.ts';
import { BACKEND_CHOICES, type BackendChoice } from '../../shared/compiler/runtime/executor.ts';
import { packageFile } from '../package-files.ts';

/** Each means what the flag of `gradmesh coordinator` does. */
export interface MeshOptions {
  /** Worker processes on this machine. 1 by default. */
  readonly workers?: number;
  readonly threads?: number;
  readonly backend?: BackendChoice;
  readonly host?: string;
  readonly port?: number;
  readonly lan?: boolean;
  readonly allowOrigin?: string;
}

/** The command reads a number from text too, as it comes from the environment. */
const wholeOrDigits = (least: number): Option => ({
  ...whole(least),
  accepts: (value) => whole(least).accepts(typeof value === 'string' ? Number(value) : value),
});

const MESH_OPTIONS: OptionTable<MeshOptions> = {
  workers: wholeOrDigits(0),
  threads: wholeOrDigits(1),
  backend: oneOf(BACKEND_CHOICES),
  host: TEXT,
  port: wholeOrDigits(0),
  lan: BOOLEAN,
  allowOrigin: TEXT,
};

export interface Mesh {
  /** For other devices to open, or to give to `gradmesh worker`. */
  readonly join: string;
  readonly admin: string;
  readonly workers: number;
  close(): Promise<void>;
}

const flagOf = (name: string): string =>
  `--${name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;

/** Starts a coordinator in a process of its own, which ends with `close` or with this one. */
export async function startMesh(options: MeshOptions = {}): Promise<Mesh> {
  checkOptions(options, MESH_OPTIONS, 'startMesh');
  const { workers = 1 } = options;
  const flags = Object.entries<string | number | boolean | undefined>({ ...options, workers }).flatMap(
    ([name, value]) =>
      value === undefined || value === false
        ? []
        : [value === true ? flagOf(name) : `${flagOf(name)}=${value}`],
  );
  const child = fork(packageFile('dist', 'node', 'gradmesh.cjs'), ['coordinator', '--json', ...flags], {
    execArgv: [],
    stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
  });
  const ended = once(child, 'close');
  let stderr = '';
  child.stderr?.on('data', (text: Buffer) => {
    stderr = (stderr + text.toString()).slice(-2000);
  });
  const close = async (): Promise<void> => {
    if (child.connected) child.disconnect();
    if (child.exitCode === null && child.signalCode === null) await once(child, 'exit');
  };
  for await (const line of child.stdout ? createInterface({ input: child.stdout }) : []) {
    const { event, join, admin } = JSON.parse(line) as Record<string, string>;
    if (event !== 'listening') continue;
    child.stdout?.resume();
    return { join, admin, workers, close };
  }
  const [status] = (await ended) as [number];
  throw new (status === 2 ? InputError : JobError)(
    `The mesh did not start: ${stderr.replace(/^gradmesh: /, '').trim()}`,
  );
}
