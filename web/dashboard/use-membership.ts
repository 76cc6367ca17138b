import { useRef, useState } from 'preact/hooks';
import { messageOf } from '../../shared/base/errors.ts';
import type { BackendChoice } from '../../shared/compiler/runtime/executor.ts';
import { describeStatus } from '../../shared/mesh/worker/status.ts';

export interface DeviceSettings {
  readonly name: string;
  readonly backend: BackendChoice;
  readonly threads: number;
  readonly duty: number;
  readonly allowsCode: boolean;
}

interface Standing {
  readonly phase: 'out' | 'in' | 'paused';
  readonly text?: string;
  readonly problem?: string;
}

export interface Membership extends Standing {
  readonly join: (settings: DeviceSettings) => void;
  readonly pause: () => void;
  readonly leave: () => void;
}

/** This tab as a worker. To pause is to leave, so that the others need not wait for it. */
export function useMembership(link: URL): Membership {
  const [standing, setStanding] = useState<Standing>({ phase: 'out' });
  const session = useRef<AbortController | null>(null);
  const work = async (settings: DeviceSettings): Promise<void> => {
    const { signal } = (session.current = new AbortController());
    const show = (now: Standing): void => {
      if (!signal.aborted) setStanding(now);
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
  const end = (phase: Standing['phase'], text: string) => (): void => {
    session.current?.abort();
    setStanding({ phase, text });
  };
  return {
    ...standing,
    join: (settings) => void work(settings),
    pause: end('paused', 'Paused. This device computes nothing until you resume.'),
    leave: end('out', 'You have left.'),
  };
}
