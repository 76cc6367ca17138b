/** Several workers, and the wire between them. Usage: npm run bench:mesh -- [PART...] */
import { cnnAccuracy, distantWorker, lenetAccuracy, savings } from './mesh/savings.ts';
import { allreduceRate, chromiumRate } from './mesh/wire.ts';
import { recovery, scaling, slowWorker } from './mesh/workers.ts';
import { runParts } from './setting.ts';

await runParts({
  scaling,
  slow: slowWorker,
  recovery,
  allreduce: allreduceRate,
  chromium: chromiumRate,
  savings,
  distant: distantWorker,
  lenet: lenetAccuracy,
  cnn: cnnAccuracy,
});
