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

/** The options of {@link startMesh}. Each means what the flag of `gradmesh coordinator` does. */
export interface MeshOptions {
  /** Worker processes on this machine. 1 by default. */
  readonly workers?: number;
  /** The compute threads of each of those workers. By default they share this machine's cores equally. */
  readonly threads?: number;
  /** Where those workers compute. `auto` by default. */
  readonly backend?: BackendChoice;
  /** The address to listen on. By default it is `127.0.0.1`, or every interface with `lan`. */
  readonly host?: string;
  /** The port to listen on. The default, 0, picks a free one. */
  readonly port?: number;
  /** Serves HTTPS to the local network, with a self-signed certificate. False by default. */
  readonly lan?: boolean;
  /** A site whose pages may submit jobs with the library, such as `https://example.org`. None by default. */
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

/** A coordinator that {@link startMesh} has started. Give it to `setMesh`, or as the option `mesh`. */
export interface Mesh {
  /** The link for other devices to open, or to give to `gradmesh worker`. */
  readonly join: string;
  /** The link that may submit and stop jobs. Keep it to yourself. */
  readonly admin: string;
  /** How many worker processes it was started with. */
  readonly workers: number;
  /** Ends the coordinator and its worker processes, and resolves once they have gone. */
  close(): Promise<void>;
}

const flagOf = (name: string): string =>
  `--${name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;

/**
 * Starts a coordinator in a process of its own, which ends with `close` or with this one.
 *
 * @example
 * ```js
 * import { DataFrame, NNClassifier, startMesh } from 'gradmesh';
 *
 * const flats = await DataFrame.read('flats.csv');
 * const mesh = await startMesh({ workers: 2 });
 * try {
 *   await new NNClassifier('mlp').setLabelCol('city').setMaxEpoch(5).setMesh(mesh).fit(flats);
 * } finally {
 *   await mesh.close();
 * }
 * ```
 */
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
