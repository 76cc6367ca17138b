// Installs what the benchmarks need, and runs one suite. Usage: SUITE [PART...]
import { existsSync } from 'node:fs';
import { installAndBuild, root, run } from './setup.mjs';
import { installPackages, runIsolated } from './system.mjs';

const [suite, ...parts] = process.argv.slice(2);
const packages = [
  'chromium',
  'libopenblas0',
  'iproute2',
  ...(suite === 'mesh' ? ['dataset-fashion-mnist', 'vde-switch', 'vde-wirefilter'] : []),
];

installAndBuild();
if (!installPackages(packages)) console.error(`Some parts need what Debian calls ${packages.join(', ')}.`);
if (!process.env.GRADMESH_PYTHON) {
  if (!existsSync(`${root}/.venv`)) run('python3', ['-m', 'venv', '.venv']);
  run('.venv/bin/pip', ['install', '--quiet', 'numpy', suite === 'data' ? 'pyarrow' : 'torch']);
}
runIsolated(['--import', 'tsx', `bench/${suite}.ts`, ...parts]);
