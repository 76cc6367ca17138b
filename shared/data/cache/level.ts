import { InputError, quote } from '../../base/errors.ts';

/**
 * Where the raw training rows are kept between epochs: {@link DRAM}, {@link DISK_AND_DRAM} or {@link PMEM}.
 * `auto`, the default, keeps them in memory if they fit, and else on disk.
 */
export type CacheLevel =
  | 'auto'
  | 'DRAM'
  | {
      /** Made by {@link DISK_AND_DRAM}. */
      readonly kind: 'DISK_AND_DRAM';
      /** One of so many parts is in memory at a time. */
      readonly slices: number;
    }
  | {
      /** Made by {@link PMEM}. */
      readonly kind: 'PMEM';
      /** Where the file lies. */
      readonly folder: string;
    };

/** All rows stay in memory. */
export const DRAM = 'DRAM';

/** The rows lie in a temporary file, and one of `slices` parts of them is in memory at a time. */
export function DISK_AND_DRAM(slices: number): CacheLevel {
  if (!Number.isInteger(slices) || slices < 1)
    throw new InputError(`DISK_AND_DRAM got ${slices} slices; give a whole number of at least 1.`);
  return { kind: 'DISK_AND_DRAM', slices };
}

/** The rows lie in a file in `folder`, which should be on a fast disk. */
export function PMEM(folder: string): CacheLevel {
  if (!folder) throw new InputError('PMEM needs a folder for its files; name one.');
  return { kind: 'PMEM', folder };
}

/** `auto`, `DRAM`, `DISK_AND_DRAM:N` or `PMEM:FOLDER`. */
export function parseCacheLevel(text: string): CacheLevel {
  const [, name = '', argument = ''] = /^(\w+)(?::(.+))?$/.exec(text) ?? [];
  const kind = name.toUpperCase();
  if (kind === 'AUTO' || kind === 'DRAM') return kind === 'AUTO' ? 'auto' : DRAM;
  if (kind === 'DISK_AND_DRAM') return DISK_AND_DRAM(Number(argument));
  if (kind === 'PMEM') return PMEM(argument);
  throw new InputError(
    `${quote(text)} is not a cache level; give auto, DRAM, DISK_AND_DRAM:N or PMEM:FOLDER.`,
  );
}
