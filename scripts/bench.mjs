// Installs what the benchmarks need, and runs one suite. Usage: SUITE [PART...]
import { delimiter } from 'node:path';
import { FRAMEWORKS, pythonWith } from './python.mjs';
import { installAndBuild, root } from './setup.mjs';
import { installPackages, requireJava, runIsolated } from './system.mjs';

const [suite, ...parts] = process.argv.slice(2);
const packages = [
  'chromium',
  'libopenblas0',
  'iproute2',
  ...(suite === 'mesh' || suite === 'spark' ? ['dataset-fashion-mnist'] : []),
  ...(suite === 'mesh' ? ['vde-switch', 'vde-wirefilter', 'gcc', 'libc6-dev'] : []),
];

installAndBuild();
if (!installPackages(packages)) console.error(`Some parts need what Debian calls ${packages.join(', ')}.`);
const meshWithoutRival = suite === 'mesh' && /^\w/.test(parts[0] ?? '') && !parts.includes('scaling');
if (suite !== 'page' && !meshWithoutRival)
  process.env.GRADMESH_PYTHON ??=
    suite === 'data' ? pythonWith('arrow', ['numpy', 'pyarrow']) : pythonWith('frameworks', FRAMEWORKS);
if (suite === 'spark') {
  requireJava();
  Object.assign(process.env, {
    PYTHONPATH: `${root}python/src${delimiter}${root}python/tests`,
    GRADMESH_BIN: `${root}dist/node/gradmesh.cjs`,
  });
  runIsolated(['bench/rivals/spark.py'], process.env.GRADMESH_PYTHON);
} else {
  runIsolated(['--import', 'tsx', `bench/${suite}.ts`, ...parts]);
}
