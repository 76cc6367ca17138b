export const FILE_FORMATS = ['csv', 'tsv', 'jsonl', 'arrow', 'arrows', 'parquet'] as const;
/** A format that a frame is written in. `arrow` is Arrow's file format, and `arrows` its stream format. */
export type FileFormat = (typeof FILE_FORMATS)[number];
