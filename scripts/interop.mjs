// Runs the checks that need Python, against the real frameworks. Arguments go to pytest, and then Flink is left out.
import { FRAMEWORKS, pythonWith } from './python.mjs';
import { installAndBuild } from './setup.mjs';
import { installPackages, requireJava, runIsolated } from './system.mjs';

installAndBuild();
installPackages(['libopenblas0', 'iproute2']);
requireJava();
const args = process.argv.slice(2);
const python = process.env.GRADMESH_PYTHON ?? pythonWith('frameworks', FRAMEWORKS);
if (args.length > 0) {
  runIsolated(['-m', 'pytest', ...args], python);
} else {
  // PyFlink pins older versions of pyarrow and NumPy.
  const flink =
    process.env.GRADMESH_FLINK_PYTHON ?? pythonWith('flink', ['pytest', 'apache-flink', 'setuptools']);
  runIsolated(['-m', 'pytest', '--numprocesses=2', '--dist=loadfile'], python);
  runIsolated(['-m', 'pytest', 'python/tests/flink'], flink);
}
