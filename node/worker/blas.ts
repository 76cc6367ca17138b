import type { Blas, BlasMatrix } from '../../shared/compiler/wasm/blas.ts';
import { ONE_BLAS_THREAD } from './process-setup.ts';

const LIBRARIES: Partial<Record<NodeJS.Platform, readonly (readonly [name: string, file: string])[]>> = {
  darwin: [['Accelerate', '/System/Library/Frameworks/Accelerate.framework/Accelerate']],
  linux: [['OpenBLAS', 'libopenblas.so.0']],
  win32: [['OpenBLAS', 'libopenblas.dll']],
};

const ROW_MAJOR = 101;
const AS_IS = 111;
const TRANSPOSED = 112;
const SGEMM =
  'void cblas_sgemm(int, int, int, int, int, int, float, void *, int, void *, int, float, void *, int)';

type Koffi = typeof import('koffi').default;

function open(koffi: Koffi, name: string, file: string): Blas {
  const sgemm = koffi.load(file).func(SGEMM);
  return {
    name,
    bind: ({ rows, columns, depth, a, b, out, accumulate }, memory) => {
      const order = (matrix: BlasMatrix): number => (matrix.transposed ? TRANSPOSED : AS_IS);
      let buffer: ArrayBufferLike | undefined;
      let pointers: Float32Array[] = [];
      return () => {
        // Growing the memory replaces its buffer, and may move it.
        if (buffer !== memory.buffer) {
          buffer = memory.buffer;
          pointers = [a, b, out].map(({ address }) => new Float32Array(memory.buffer, address, 1));
        }
        sgemm(
          ROW_MAJOR,
          order(a),
          order(b),
          rows,
          columns,
          depth,
          1,
          pointers[0],
          a.stride,
          pointers[1],
          b.stride,
          accumulate ? 1 : 0,
          pointers[2],
          out.stride,
        );
      };
    },
  };
}

/** The machine's BLAS, if it has one and `koffi` is installed. `GRADMESH_BLAS=off` turns it off. */
export async function loadBlas(): Promise<Blas | undefined> {
  if (process.env.GRADMESH_BLAS === 'off') return undefined;
  const koffi = await import('koffi').then((module) => module.default).catch(() => undefined);
  if (!koffi) return undefined;
  // A BLAS reads these as it loads. A program that uses the library gets its own back.
  const before = Object.keys(ONE_BLAS_THREAD).map((name) => [name, process.env[name]] as const);
  Object.assign(process.env, ONE_BLAS_THREAD);
  let blas: Blas | undefined;
  for (const [name, file] of LIBRARIES[process.platform] ?? []) {
    try {
      blas ??= open(koffi, name, file);
    } catch {
      // The machine lacks this library. The worker reports what it does use.
    }
  }
  for (const [name, value] of before)
    Reflect[value === undefined ? 'deleteProperty' : 'set'](process.env, name, value);
  return blas;
}

let loaded: Promise<Blas | undefined> | undefined;

/** Only the main thread's environment reaches native code, so it loads the BLAS before any other thread does. */
export function mainThreadBlas(): Promise<Blas | undefined> {
  loaded ??= loadBlas();
  return loaded;
}
