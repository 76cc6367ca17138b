import { spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { packageFile } from '../../node/package-files.ts';
import { PYTHON, SAMPLE } from '../setting.ts';

export interface TorchRequest {
  readonly model: string;
  readonly mode: 'train' | 'infer';
  readonly batch: number;
  readonly seconds: number;
  readonly tuned: boolean;
}

export interface TorchAnswer {
  readonly rowsPerSecond: number;
  readonly peakBytes: number;
  readonly version: string;
}

export interface Torch {
  measure(request: TorchRequest): Promise<TorchAnswer>;
  close(): void;
}

/** One-thread PyTorch processes. Several ranks train with DistributedDataParallel on gloo, over loopback. */
export function startTorch(ranks = 1, [script, argument] = ['pytorch.py', SAMPLE]): Torch {
  const processes = Array.from({ length: ranks }, (_, rank) => {
    const group = {
      RANK: String(rank),
      WORLD_SIZE: String(ranks),
      MASTER_ADDR: '127.0.0.1',
      MASTER_PORT: '29571',
      GLOO_SOCKET_IFNAME: 'lo',
    };
    const env = {
      ...process.env,
      PYTHONPATH: packageFile('python', 'src'),
      OMP_NUM_THREADS: '1',
      TORCH_CPP_LOG_LEVEL: 'ERROR',
      ...(ranks > 1 ? group : {}),
    };
    const child = spawn(PYTHON, [packageFile('bench', 'rivals', script), argument], {
      env,
      stdio: ['pipe', 'pipe', 'inherit'],
    });
    return { child, lines: createInterface({ input: child.stdout })[Symbol.asyncIterator]() };
  });
  return {
    async measure(request) {
      for (const { child } of processes) child.stdin.write(`${JSON.stringify(request)}\n`);
      const [first] = await Promise.all(processes.map(({ lines }) => lines.next()));
      if (first.done) throw new Error('PyTorch ended without an answer.');
      return JSON.parse(first.value) as TorchAnswer;
    },
    close: () => processes.forEach(({ child }) => child.stdin.end()),
  };
}
