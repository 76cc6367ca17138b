import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { messageOf } from '../../shared/errors.ts';
import { BACKEND_CHOICES, type BackendChoice } from '../../shared/kernels/executor.ts';
import { describeStatus } from '../../shared/worker/status.ts';

const CORES = navigator.hardwareConcurrency || 1;

export function JoinPanel({
  link,
  possible,
}: {
  readonly link: URL;
  readonly possible: boolean;
}): JSX.Element {
  const [name, setName] = useState(() => `browser-${Math.random().toString(36).slice(2, 6)}`);
  const [backend, setBackend] = useState<BackendChoice>('auto');
  const [threads, setThreads] = useState(Math.max(1, CORES - 1));
  const [allowsCode, setAllowsCode] = useState(false);
  const [session, setSession] = useState<AbortController | undefined>(undefined);
  const [status, setStatus] = useState({ text: '', failed: false });

  const join = async (): Promise<void> => {
    const controller = new AbortController();
    setSession(controller);
    setStatus({ text: 'Loading the worker.', failed: false });
    try {
      const { workInThisTab } = await import('../worker/tab.ts');
      await workInThisTab({
        ...{ link, name, backend, threads, allowsCode, signal: controller.signal },
        onStatus: (now) => setStatus({ text: describeStatus(now), failed: now.state === 'failed' }),
      });
      setStatus({
        text: controller.signal.aborted ? 'You have left.' : 'The mesh has ended. Thank you.',
        failed: false,
      });
    } catch (error) {
      setStatus({ text: messageOf(error), failed: true });
    }
    setSession(undefined);
  };
  const submit = (event: Event): void => {
    event.preventDefault();
    if (session) session.abort();
    else void join();
  };

  const locked = session !== undefined || !possible;
  return (
    <section>
      <h2>This device</h2>
      <p class="muted">
        A device that takes part receives the model and some of the rows. It runs no code from the job.
      </p>
      <form onSubmit={submit}>
        <div class="field">
          <label for="name">Name</label>
          <input
            id="name"
            required
            maxLength={100}
            disabled={locked}
            value={name}
            onInput={(event) => setName(event.currentTarget.value)}
          />
        </div>
        <div class="field">
          <label for="backend">Backend</label>
          <select
            id="backend"
            disabled={locked}
            value={backend}
            onChange={(event) => setBackend(event.currentTarget.value as BackendChoice)}
          >
            {BACKEND_CHOICES.map((choice) => (
              <option value={choice}>{choice}</option>
            ))}
          </select>
        </div>
        <div class="field">
          <label for="threads">Threads</label>
          <input
            id="threads"
            type="number"
            required
            min={1}
            max={CORES}
            disabled={locked}
            value={threads}
            onInput={(event) => setThreads(event.currentTarget.valueAsNumber)}
          />
        </div>
        <label>
          <input
            type="checkbox"
            disabled={locked}
            checked={allowsCode}
            onChange={(event) => setAllowsCode(event.currentTarget.checked)}
          />{' '}
          Let jobs run their own code
        </label>
        <button disabled={!possible && !session}>{session ? 'Leave' : 'Join'}</button>
      </form>
      <p role="status" class={status.failed ? 'error' : undefined}>
        {status.text}
      </p>
    </section>
  );
}
