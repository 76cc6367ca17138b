export const FILE_FORMATS = ['csv', 'tsv', 'jsonl', 'arrow', 'arrows', 'parquet'] as const;
export type FileFormat = (typeof FILE_FORMATS)[number];
