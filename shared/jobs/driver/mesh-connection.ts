import { InputError, quote } from '../../base/errors.ts';
import { host } from '../../base/host.ts';
import type { MeshPort } from '../../mesh/protocol/mesh-port.ts';
import { computeHost } from '../../mesh/replica/compute-host.ts';
import type { Placement } from '../settings/placement.ts';
import { connectToMesh, parseLink } from './remote-mesh.ts';
import { soloMesh } from './solo-mesh.ts';

/** Where a job runs. */
export interface MeshConnection {
  readonly mesh: MeshPort;
  /** The job waits for this many workers of the coordinator's own. */
  readonly localWorkers: number;
  close(): Promise<void> | void;
}

export async function openMesh({
  mesh,
  threads = host().cores,
  backend = 'auto',
}: Placement): Promise<MeshConnection> {
  if (mesh === undefined) {
    // The threads use the copy that this one has set up.
    await computeHost().blas();
    return { mesh: soloMesh(backend, threads), localWorkers: 1, close: () => undefined };
  }
  const { admin, workers = 0 } =
    typeof mesh === 'string' || mesh instanceof URL ? { admin: String(mesh) } : mesh;
  if (typeof admin !== 'string')
    throw new InputError(`${quote(typeof mesh)} is not a mesh; give an admin link, or what startMesh gives.`);
  const port = await connectToMesh(parseLink(admin));
  return { mesh: port, localWorkers: workers, close: () => port.close() };
}
