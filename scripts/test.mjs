// Installs and builds what the tests need, and runs them. Arguments go to vitest.
import { installAndBuild, run } from './setup.mjs';
import { installPackages, runIsolated } from './system.mjs';

const PACKAGES = ['libopenblas0', 'libvulkan1', 'iproute2', 'procps', 'git'];
const NETWORK_PACKAGES = ['nftables', 'coturn', 'nginx-light', 'firefox-esr', 'webkit2gtk-driver', 'xvfb'];

installAndBuild();
const args = process.argv.slice(2);
const packages = [...PACKAGES, ...(args.includes('network') ? NETWORK_PACKAGES : [])];
if (process.platform === 'linux' && !installPackages(packages)) {
  console.error(`Some tests need what Debian calls ${packages.join(', ')}. Install those if they fail.`);
}
const { findChromium } = await import('./chromium.mjs');
if (!findChromium() && !installPackages(['chromium'])) run('npx', ['playwright-core', 'install', 'chromium']);
runIsolated([
  'node_modules/vitest/vitest.mjs',
  'run',
  ...(args.includes('--project') ? [] : ['--project', 'main']),
  ...args,
]);
