import { useRef, useState } from 'preact/hooks';
import { messageOf } from '../../shared/base/errors.ts';
import type { BackendChoice } from '../../shared/compiler/runtime/executor.ts';
import { describeStatus } from '../../shared/mesh/worker/status.ts';

export interface DeviceSettings {
  readonly name: string;
  readonly backend: BackendChoice;
  readonly threads: number;
  readonly timeShare: number;
  readonly allowsCode: boolean;
}

interface JoinState {
  readonly phase: 'out' | 'in' | 'paused';
  readonly text?: string;
  readonly problem?: string;
}

export interface TabWorker extends JoinState {
  readonly join: (settings: DeviceSettings) => void;
  readonly pause: () => void;
  readonly leave: () => void;
}

/** This tab as a worker. To pause is to leave, so that the others need not wait for it. */
export function useTabWorker(link: URL): TabWorker {
  const [joinState, setJoinState] = useState<JoinState>({ phase: 'out' });
  const session = useRef<AbortController | null>(null);
  const work = async (settings: DeviceSettings): Promise<void> => {
    session.current = new AbortController();
    const { signal } = session.current;
    const show = (now: JoinState): void => {
      if (!signal.aborted) setJoinState(now);
    };
    show({ phase: 'in', text: 'Loading the compute code.' });
    try {
      const { workInThisTab } = await import('../worker/tab.ts');
      if (signal.aborted) return;
      await workInThisTab({
        ...settings,
        link,
        signal,
        onStatus: (now) =>
          show({ phase: 'in', [now.state === 'failed' ? 'problem' : 'text']: describeStatus(now) }),
      });
      show({ phase: 'out', text: 'The mesh has ended. Thank you.' });
    } catch (error) {
      show({ phase: 'out', problem: messageOf(error) });
    }
  };
  const end = (phase: JoinState['phase'], text: string) => (): void => {
    session.current?.abort();
    setJoinState({ phase, text });
  };
  return {
    ...joinState,
    join: (settings) => void work(settings),
    pause: end('paused', 'Paused. This device computes nothing until you resume.'),
    leave: end('out', 'You have left.'),
  };
}
