import { JobError } from '../../shared/base/errors.ts';
import { codeOf } from '../io/files.ts';

/** The exit statuses that a shell gives for these signals. Only Windows sends SIGBREAK, for Ctrl-Break. */
const STATUSES = { SIGINT: 130, SIGTERM: 143, SIGBREAK: 149 } as const;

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
export function onInterrupt(controller = new AbortController()): AbortSignal {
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

/** Signal 0 only asks whether the process is there. */
function exists(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) !== 'ESRCH';
  }
}

/** A cluster kills a task, and not what the task has started. */
export function endWithParent(): void {
  const parent = process.ppid;
  setInterval(() => {
    // Windows gives an orphan no new parent.
    if (process.ppid !== parent || !exists(parent)) process.exit(1);
  }, 1000).unref();
}
