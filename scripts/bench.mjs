// Installs what the benchmarks need, and runs one suite. Usage: SUITE [PART...]
import { pythonWith } from './python.mjs';
import { installAndBuild } from './setup.mjs';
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
process.env.GRADMESH_PYTHON ??=
  suite === 'data' ? pythonWith('arrow', ['numpy', 'pyarrow']) : pythonWith('torch', ['numpy', 'pyarrow', 'torch', 'torchvision', 'onnx', 'onnxscript', 'safetensors']);
runIsolated(['--import', 'tsx', `bench/${suite}.ts`, ...parts]);
