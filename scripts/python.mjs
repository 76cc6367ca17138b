import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { root, run } from './setup.mjs';

/** What the checks and the benchmarks compare with. */
export const FRAMEWORKS = [
  ...[
    'pytest',
    'pytest-xdist',
    'psutil',
    'pandas',
    'pyarrow',
    'scikit-learn',
    'tensorboard',
    'keras',
    'pyspark',
  ],
  ...['torch', 'torchvision', 'onnx', 'onnxscript', 'onnxruntime', 'safetensors'],
];

/**
 * A virtual environment under .venv with these packages. Gives its interpreter.
 * @type {(name: string, packages: string[]) => string}
 */
export function pythonWith(name, packages) {
  const folder = `${root}.venv/${name}`;
  const onWindows = process.platform === 'win32';
  const python = onWindows ? `${folder}/Scripts/python.exe` : `${folder}/bin/python`;
  const record = `${folder}/packages.txt`;
  if (!existsSync(python)) run(onWindows ? 'python' : 'python3', ['-m', 'venv', folder]);
  if (!existsSync(record) || readFileSync(record, 'utf8') !== packages.join('\n')) {
    run(python, ['-m', 'pip', 'install', '--quiet', '--disable-pip-version-check', ...packages]);
    writeFileSync(record, packages.join('\n'));
  }
  return python;
}
