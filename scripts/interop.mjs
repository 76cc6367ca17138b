// Runs the checks that need Python, against the real frameworks. Arguments go to pytest.
import { pythonWith } from './python.mjs';
import { installAndBuild } from './setup.mjs';
import { installPackages, runIsolated } from './system.mjs';

const PACKAGES = ['pytest', 'pandas', 'pyarrow', 'scikit-learn', 'tensorboard', 'torch', 'torchvision', 'onnx', 'onnxscript', 'onnxruntime', 'safetensors', 'keras'];

installAndBuild();
installPackages(['libopenblas0', 'iproute2']);
const python = process.env.GRADMESH_PYTHON ?? pythonWith('interop', PACKAGES);
runIsolated(['-m', 'pytest', ...process.argv.slice(2)], python);
