export const COMPRESSIONS = ['none', 'bf16', 'int8', 'powersgd'] as const;
export type Compression = (typeof COMPRESSIONS)[number];
