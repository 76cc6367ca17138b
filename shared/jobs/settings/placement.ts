import { oneOf, option, TEXT, whole, type OptionTable } from '../../base/options.ts';
import { BACKEND_CHOICES, type BackendChoice } from '../../compiler/runtime/executor.ts';

/** The admin link of a standing coordinator, or what `startMesh` gives. */
export type MeshLike =
  | string
  | URL
  | {
      /** The coordinator's admin link. */
      readonly admin: string;
      /** A job waits for this many of the coordinator's own workers. 0 by default. */
      readonly workers?: number;
    };

/** Where a job runs. */
export interface Placement {
  /** By default the job runs in threads of this process or page. */
  readonly mesh?: MeshLike;
  /** Without a mesh: how many threads. All cores by default. */
  readonly threads?: number;
  /** Without a mesh: `auto`, the default, takes a real GPU if there is one. */
  readonly backend?: BackendChoice;
}

export const MESH = option(
  'an admin link, or what startMesh gives',
  (mesh) =>
    typeof mesh === 'string' || mesh instanceof URL || TEXT.accepts(Reflect.get(Object(mesh), 'admin')),
);

export const PLACEMENT_OPTIONS: OptionTable<Placement> = {
  mesh: MESH,
  threads: whole(),
  backend: oneOf(BACKEND_CHOICES),
};
