export const DATE_ORDERS = ['dmy', 'mdy'] as const;
export const DECIMAL_MARKS = ['.', ','] as const;

/** Settles what a text file leaves open. None is needed for a file that is not ambiguous. */
export interface ReadOptions {
  /** A label that `TextDecoder` knows, such as `windows-1250`. */
  readonly encoding?: string;
  readonly decimal?: (typeof DECIMAL_MARKS)[number];
  /** Whether 01/02/2024 has its day or its month first. */
  readonly dateOrder?: (typeof DATE_ORDERS)[number];
  /** Whether a CSV row whose cells are all empty is a row of missing values. By default it is skipped, with a notice. */
  readonly keepBlankRows?: boolean;
  /** @internal A model will read its columns by its own schema, so what is ambiguous or mixed stays text. */
  readonly forModel?: boolean;
  /** @internal Whole numbers are read as floats. */
  readonly fractional?: boolean;
  /** Hears of anything that had to be assumed. By default it goes to `console.warn`. */
  readonly onNotice?: (text: string) => void;
}

export function noticeTo({ onNotice }: Pick<ReadOptions, 'onNotice'>): (text: string) => void {
  return onNotice ?? ((text): void => console.warn(`gradmesh: ${text}`));
}
