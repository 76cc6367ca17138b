import type { JSX } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { causeOf } from '../../shared/base/errors.ts';
import { formatBytes, plural } from '../../shared/base/format.ts';
import { chooseAdapter, type AdapterChoice } from '../../shared/compiler/webgpu/adapter.ts';
import type { JobView } from '../../shared/mesh/protocol/status.ts';
import { browserGpu } from '../worker/gpu.ts';
import type { DeviceSettings } from './use-tab-worker.ts';

/** Gzipped. A test holds the build to it. */
const CODE = 'Under 1 MB of code';

function describeDownload({ about }: Pick<JobView, 'about'>): string {
  if (!about) return `${CODE}, and later each job’s model and a share of its rows.`;
  const { downloadBytes, rowBytes, gradientBytes, runsCode } = about;
  if (runsCode) return `${CODE}, ${formatBytes(downloadBytes)} of the job’s own, and what rows it asks for.`;
  const start = `${CODE} and ${formatBytes(downloadBytes)} of model`;
  if (!rowBytes || !gradientBytes) return `${start}, then a share of the rows.`;
  return `${start}. Then, for each step, up to ${formatBytes(rowBytes)} of rows and ${formatBytes(gradientBytes)} of gradients.`;
}

function describeUse({ backend, threads, timeShare }: DeviceSettings, gpu?: AdapterChoice): string {
  if (!gpu) return 'Looking for a GPU.';
  const time = timeShare < 1 ? `, for ${100 * timeShare}% of the time` : '';
  if ('device' in gpu) return `The GPU (${gpu.device})${time}.`;
  if (backend === 'webgpu') return `WebGPU is not available: ${gpu.reason}. Choose auto or wasm.`;
  // Threads need shared memory, which a page on plain HTTP does not get.
  const cpu = `${plural(crossOriginIsolated ? threads || 1 : 1, 'CPU thread')}${time}.`;
  return backend === 'wasm' ? cpu : `${cpu} It computes with wasm, since ${gpu.reason}.`;
}

/** What joining means, before anything is computed or downloaded. */
export function Consent({
  job,
  settings,
}: {
  readonly job?: JobView;
  readonly settings: DeviceSettings;
}): JSX.Element {
  const [gpu, setGpu] = useState<AdapterChoice | undefined>(undefined);
  useEffect(() => {
    let wanted = true;
    void chooseAdapter(settings.backend, browserGpu)
      .catch((error: unknown) => ({ reason: causeOf(error) }))
      .then((found) => wanted && setGpu(found));
    return () => {
      wanted = false;
    };
  }, [settings.backend]);
  const code = job?.about?.runsCode && !settings.allowsCode;
  return (
    <dl class="consent">
      <dt>The job</dt>
      <dd>
        {job ? <bdi>{job.title}</bdi> : 'None is running. The next one gets this device'}.
        {code && ' It brings its own code, so this device takes part only if you allow that below.'}
      </dd>
      <dt>It downloads</dt>
      <dd>{describeDownload(job ?? {})}</dd>
      <dt>It uses</dt>
      <dd>{describeUse(settings, gpu)}</dd>
    </dl>
  );
}
