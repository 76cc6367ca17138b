/** The library's entry in Node. */
import { useNodeHost } from './host.ts';
import { enableFusedMultiplyAdd } from './worker/process-setup.ts';

export * from '../shared/api/library.ts';
export { startMesh, type Mesh, type MeshOptions } from './client/start-mesh.ts';
export { ClusterConfig, ClusterEstimator, type ClusterOptions } from './run/cluster.ts';
export { Distributor, type DistributorOptions } from './run/distributor.ts';
export { modelFiles } from './io/layers-files.ts';

enableFusedMultiplyAdd();
useNodeHost();
