import { JobError } from '../../shared/errors.ts';

/** The exit statuses that a shell gives for these signals. */
const STATUSES = { SIGINT: 130, SIGTERM: 143 } as const;

/** A job that was asked to stop before its end. */
export class Interrupted extends JobError {
  constructor(
    sentence: string,
    readonly status: number,
  ) {
    super(sentence);
  }
}

/** The first Ctrl-C asks for a stop, with the exit status as its reason. A later one ends the process. */
export function onInterrupt(): AbortSignal {
  const controller = new AbortController();
  let first = 0;
  for (const [signal, status] of Object.entries(STATUSES)) {
    process.on(signal, () => {
      // npm passes the terminal's signal on, so one key press can arrive twice.
      if (controller.signal.aborted && Date.now() - first > 500) process.exit(status);
      first ||= Date.now();
      controller.abort(status);
    });
  }
  return controller.signal;
}

/** A cluster kills a task, and not what the task has started. */
export function endWithParent(): void {
  const parent = process.ppid;
  setInterval(() => {
    if (process.ppid !== parent) process.exit(1);
  }, 1000).unref();
}
