import { useState } from 'preact/hooks';
import { messageOf } from '../../shared/base/errors.ts';

export interface Task {
  /** What is under way, in words. */
  readonly busy?: string;
  readonly problem?: string;
  readonly run: (doing: string, work: () => Promise<unknown>) => void;
}

/** Something that a press starts, and whose failure the page shows. */
export function useTask(): Task {
  const [state, setState] = useState<Omit<Task, 'run'>>({});
  const run: Task['run'] = (busy, work) => {
    setState({ busy });
    work().then(
      () => setState({}),
      (error: unknown) => setState({ problem: messageOf(error) }),
    );
  };
  return { ...state, run };
}
