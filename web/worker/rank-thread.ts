/** The entry of the thread in which a tab runs the user's code. */
import * as library from '../../shared/api/library.ts';
import { Rank } from '../../shared/jobs/ranks/rank.ts';
import type { RankInput } from '../../shared/mesh/protocol/rank-port.ts';
import { useBrowserHost } from '../library/host.ts';
import { browserGpu } from './gpu.ts';

const PROVIDED = new Map<string, unknown>([
  ['gradmesh', library],
  ['@tensorflow/tfjs', library.tf],
]);

function shown(value: unknown): string {
  if (typeof value !== 'object' || value === null || value instanceof Error) return String(value);
  return JSON.stringify(value, (_, part: unknown) =>
    typeof part === 'bigint'
      ? String(part)
      : ArrayBuffer.isView(part)
        ? Array.from(part as Uint8Array, Number)
        : part,
  );
}

useBrowserHost(() => new Worker(new URL('./thread.ts', import.meta.url), { type: 'module' }));
const rank = new Rank(
  {
    gpu: browserGpu,
    blas: () => Promise.resolve(undefined),
    load: (source) =>
      import(
        /* @vite-ignore */ URL.createObjectURL(new Blob([source], { type: 'text/javascript' }))
      ) as Promise<object>,
    require(name) {
      if (PROVIDED.has(name)) return PROVIDED.get(name);
      throw new Error(`A browser has no module ${name}.`);
    },
    format: (values) => values.map(shown).join(' '),
  },
  (output) => postMessage(output),
);
addEventListener('unhandledrejection', ({ reason }) => rank.fail(reason));
addEventListener('error', (event) => {
  event.preventDefault();
  rank.fail(event.error);
});
addEventListener('message', ({ data }: MessageEvent<RankInput>) => rank.receive(data));
