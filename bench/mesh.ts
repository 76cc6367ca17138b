/**
 * Several workers, and the wire between them. Usage: npm run bench:mesh -- [PART...] [OPTION...]
 *
 * These parts run `--sync auto` on a link like home Wi-Fi. They need two idle cores and /dev/net/tun.
 *
 *   part          cases
 *   wifi          cnn, cnn-webrtc, lenet, mlp
 *   wifi-models   regression, lstm, batch-norm
 *   wifi-devices  tab, third, loss, far
 *   crowd         4, 8, 16
 *
 * One case and seed, with its notices, against a run on one host that is kept for the next time:
 *
 *   npm run bench:mesh -- wifi --case mlp --seeds 0 --verbose --baselines baselines.json
 *
 * `--flags "--sync auto --batch-size 128"` sets the flags of the runs on the mesh. `--help` lists the rest.
 * After a build, this skips the installs, as root:
 *
 *   unshare --net sh -c 'ip link set lo up && npx tsx bench/mesh.ts wifi --case mlp'
 */
import { cnnAccuracy, distantWorker, lenetAccuracy, savings } from './mesh/savings.ts';
import { parseCommandLine } from './mesh/wifi/options.ts';
import { wifiParts } from './mesh/wifi/parts.ts';
import { allreduceRate, chromiumRate } from './mesh/wire.ts';
import { recovery, scaling, slowWorker, transports } from './mesh/workers.ts';
import { runParts } from './setting.ts';

const { parts, options } = parseCommandLine();
const all = {
  scaling,
  transports,
  slow: slowWorker,
  recovery,
  allreduce: allreduceRate,
  chromium: chromiumRate,
  savings,
  distant: distantWorker,
  lenet: lenetAccuracy,
  cnn: cnnAccuracy,
  ...wifiParts(options),
};
await runParts(all, parts);
