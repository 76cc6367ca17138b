import type { ColumnTypes } from './column-types.ts';

/** The bundle finds TF.js, gradmesh and Node's own modules through this global function. */
export const REQUIRE = '__gradmeshRequire';
/** What stack traces call the bundle. */
export const BUNDLE_NAME = 'gradmesh-entry.js';

/** All that a rank is told besides its code. */
export interface RankSetup {
  readonly args: readonly unknown[];
  readonly properties: Readonly<Record<string, unknown>>;
  readonly restarts: number;
  /** Encoded. */
  readonly state?: Uint8Array;
  readonly dataset?: { readonly source: string; readonly columns: readonly string[] };
  /** Missing if nobody reads what it would write. */
  readonly output?: { readonly given?: ColumnTypes; readonly inherited: Readonly<Record<string, string>> };
}
