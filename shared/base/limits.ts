/** What the readers refuse, so that a small file cannot take all memory. docs/data.md lists these. */
export const LIMITS = {
  /** Of one line, or of one CSV row with its quoted line breaks. */
  lineBytes: 2 ** 24,
  nesting: 32,
  columns: 100_000,
  pixels: 100_000_000,
  vectorLength: 2 ** 24,
  /** Compressed data may grow to this many bytes, or to so many times its size if that is more. */
  unpackedBytes: 2 ** 28,
  unpackedRatio: 250,
  /** Of a file that must be unpacked whole: gzipped Arrow, Parquet or IDX. */
  wholeBytes: 2 ** 31 - 1,
  /** Of an .xlsx file, of the parts that are unpacked from it, and of its sheet's text. */
  workbookBytes: 2 ** 28,
  /** From A1 to the last row and the last column that hold a value. */
  sheetCells: 10_000_000,
} as const;

export function mostUnpacked(packedBytes: number): number {
  return Math.max(LIMITS.unpackedBytes, LIMITS.unpackedRatio * packedBytes);
}

export const UNPACKED_LIMIT = `more than ${LIMITS.unpackedBytes / 2 ** 20} MiB and ${LIMITS.unpackedRatio} times its size`;

/** Rows up to this size are held in memory. Larger sets are read again, or cached on disk. */
export const RESIDENT_BYTES = 2 ** 28;
/** What readers aim at for one chunk. */
export const CHUNK_BYTES = 2 ** 23;

/** What a worker refuses in a Program. */
export const PROGRAM_LIMITS = {
  values: 200_000,
  rank: 8,
  /** Elements of one tensor: 1 GiB of floats. */
  elements: 2 ** 28,
} as const;
