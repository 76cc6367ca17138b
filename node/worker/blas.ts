import type { Blas, BlasMatrix } from '../../shared/kernels/wasm/blas.ts';

const LIBRARIES: Partial<Record<NodeJS.Platform, readonly (readonly [name: string, file: string])[]>> = {
  darwin: [['Accelerate', '/System/Library/Frameworks/Accelerate.framework/Accelerate']],
  linux: [['OpenBLAS', 'libopenblas.so.0']],
  win32: [['OpenBLAS', 'libopenblas.dll']],
};

const [ROW_MAJOR, AS_IS, TRANSPOSED] = [101, 111, 112];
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
  for (const [name, file] of LIBRARIES[process.platform] ?? []) {
    try {
      return open(koffi, name, file);
    } catch {
      // The machine lacks this library. The worker reports what it does use.
    }
  }
  return undefined;
}
