import type { JSX } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { BACKEND_CHOICES } from '../../shared/compiler/runtime/executor.ts';
import type { JobView } from '../../shared/mesh/protocol/status.ts';
import { Consent } from './consent.tsx';
import { Card, Choice, Field, Problem } from './parts.tsx';
import { isOver, type Connection } from './use-mesh.ts';
import { useTabWorker, type DeviceSettings } from './use-tab-worker.ts';

const CORES = navigator.hardwareConcurrency || 1;
const TIME_SHARES = [1, 0.75, 0.5, 0.25].map(
  (timeShare) => [timeShare, timeShare < 1 ? `${100 * timeShare}%` : 'None'] as const,
);

function Settings({
  settings,
  change,
}: {
  readonly settings: DeviceSettings;
  readonly change: (changes: Partial<DeviceSettings>) => void;
}): JSX.Element {
  const { name, backend, threads, timeShare, allowsCode } = settings;
  return (
    <>
      <div class="fields">
        <Field
          label="Name"
          control={(id) => (
            <input
              id={id}
              required
              maxLength={100}
              value={name}
              onInput={({ currentTarget }) => change({ name: currentTarget.value })}
            />
          )}
        />
        <Choice
          label="Backend"
          value={backend}
          options={BACKEND_CHOICES}
          onChange={(value) => change({ backend: value })}
        />
        <Field
          label="Threads"
          control={(id) => (
            <input
              id={id}
              type="number"
              required
              min={1}
              max={CORES}
              value={threads || ''}
              onInput={({ currentTarget }) => change({ threads: currentTarget.valueAsNumber })}
            />
          )}
        />
        <Choice
          label="Limit on its time"
          value={timeShare}
          options={TIME_SHARES}
          onChange={(value) => change({ timeShare: value })}
        />
      </div>
      <label class="check">
        <input
          type="checkbox"
          checked={allowsCode}
          onChange={({ currentTarget }) => change({ allowsCode: currentTarget.checked })}
        />
        Let jobs run their own code
      </label>
    </>
  );
}

export function JoinPanel({
  link,
  job,
  connection,
}: {
  readonly link: URL;
  readonly job?: JobView;
  readonly connection: Connection;
}): JSX.Element {
  const [settings, setSettings] = useState<DeviceSettings>(() => ({
    name: `browser-${Math.random().toString(36).slice(2, 6)}`,
    backend: 'auto',
    threads: Math.max(1, CORES - 1),
    timeShare: 1,
    allowsCode: false,
  }));
  const { phase, text, problem, join, pause, leave } = useTabWorker(link);
  const possible = !isOver(connection);
  useEffect(() => {
    if (connection === 'refused' && phase !== 'out') leave();
  }, [connection]);
  const submit = (event: Event): void => {
    event.preventDefault();
    if (phase === 'in') pause();
    else join(settings);
  };
  return (
    <Card title="This device">
      {possible && <Consent job={job} settings={settings} />}
      {(possible || phase === 'in') && (
        <form onSubmit={submit}>
          <fieldset hidden={phase === 'in'}>
            <Settings settings={settings} change={(changes) => setSettings({ ...settings, ...changes })} />
          </fieldset>
          <div class="row">
            <button class={phase === 'in' ? 'grow' : 'grow primary'}>
              {{ out: 'Join', in: 'Pause', paused: 'Resume' }[phase]}
            </button>
            {phase !== 'out' && (
              <button type="button" class="grow" onClick={leave}>
                Leave
              </button>
            )}
          </div>
        </form>
      )}
      <p role="status">{text ?? (!possible && !problem && 'There is nothing to join any more.')}</p>
      <Problem text={problem} />
    </Card>
  );
}
