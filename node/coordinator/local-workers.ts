import { fork, type ChildProcess } from 'node:child_process';
import { causeOf, JobError } from '../../shared/base/errors.ts';
import { REMOVED_BY_ADMIN } from '../../shared/mesh/coordinator/job-queue.ts';
import { packageFile } from '../package-files.ts';
import { LOCAL_SETTINGS, type LocalSettings } from '../worker/local-settings.ts';

/** For each worker. One that keeps dying has a cause that another start will not cure. */
const MOST_RESTARTS = 3;

export interface LocalWorkerEvents {
  /** Whether the job can do without a worker that has died. Asked again each second. */
  isSpare(): boolean;
  notice(text: string): void;
  /** A worker cannot be had. */
  fail(error: JobError): void;
}

/** The worker processes that a command starts on its own machine. They end when it does. */
export class LocalWorkers {
  private readonly running = new Set<ChildProcess>();
  private readonly dead: { name: string; restarts: number; cause: string }[] = [];
  private readonly watchdog = setInterval(() => this.restartIfNeeded(), 1000);
  private stopped = false;

  constructor(
    count: number,
    private readonly settings: Omit<LocalSettings, 'name'>,
    private readonly events: LocalWorkerEvents,
  ) {
    for (let index = 1; index <= count; index++) this.start(`local-${index}`, 0);
  }

  async stop(): Promise<void> {
    this.stopped = true;
    clearInterval(this.watchdog);
    await Promise.all(
      [...this.running].map((child) => new Promise((resolve) => child.once('exit', resolve).kill('SIGKILL'))),
    );
  }

  private start(name: string, restarts: number): void {
    const env = { ...process.env, [LOCAL_SETTINGS]: JSON.stringify({ ...this.settings, name }) };
    const child = fork(packageFile('dist', 'node', 'local-worker.cjs'), {
      env,
      stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
    });
    let lastWords = '';
    let stderr = '';
    this.running.add(child);
    child.stderr?.on('data', (text: Buffer) => {
      stderr = (stderr + text.toString()).slice(-4000);
    });
    child.on('message', (sentence: string) => {
      lastWords = sentence;
    });
    child.on('error', (error) => {
      this.running.delete(child);
      this.events.fail(new JobError(`A local worker did not start (${causeOf(error)}); lower --workers.`));
    });
    child.on('exit', () => this.running.delete(child));
    child.on('close', (code, signal) => {
      if (lastWords.includes(REMOVED_BY_ADMIN)) return;
      const crash = /^\w*Error.*/m.exec(stderr)?.[0];
      const cause = lastWords || `It ended with ${crash ?? signal ?? `status ${code ?? 0}`}.`;
      // A worker that says why it gave up would only give up again.
      this.dead.push({ name, restarts: lastWords ? MOST_RESTARTS : restarts, cause });
      this.restartIfNeeded();
    });
  }

  private restartIfNeeded(): void {
    if (this.stopped || this.dead.length === 0 || this.events.isSpare()) return;
    for (const { name, restarts, cause } of this.dead.splice(0)) {
      if (restarts >= MOST_RESTARTS) {
        this.events.fail(
          new JobError(
            `Worker ${name} cannot go on: ${cause.replace(/^(It|The) /, (word) => word.toLowerCase())}`,
          ),
        );
      } else {
        this.events.notice(`Worker ${name} is needed, and is started again.`);
        this.start(name, restarts + 1);
      }
    }
  }
}
