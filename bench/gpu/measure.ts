import * as tf from '@tensorflow/tfjs';
import { formatCount } from '../../shared/base/format.ts';
import type { HostTensor } from '../../shared/base/tensor.ts';
import { Optimizer } from '../../shared/compiler/optim/optimizer.ts';
import { NO_RANDOMNESS } from '../../shared/compiler/program/program.ts';
import { Heap } from '../../shared/compiler/runtime/heap.ts';
import { useEagerBackend } from '../../shared/compiler/tfjs/eager-backend.ts';
import { prepareModel } from '../../shared/compiler/trace/prepare.ts';
import { allocateBuffers } from '../../shared/compiler/wasm/replay.ts';
import { chooseAdapter } from '../../shared/compiler/webgpu/adapter.ts';
import { CrossEntropyCriterion } from '../../shared/model/losses/criteria.ts';
import { objectiveOf } from '../../shared/model/losses/objective.ts';
import { buildModel } from '../../shared/model/network/built-in.ts';
import { DEFAULT_HIDDEN, MICRO_BATCH, type BuiltInName } from '../../shared/model/network/catalogue.ts';
import { BATCH, rateOf } from '../rivals/implementation.ts';
import { stockTfjs } from '../rivals/stock-tfjs.ts';
import { installCounters } from './counters.ts';

const pixels = new Float32Array(BATCH * 784).map(() => Math.random());
const labels = new Int32Array(BATCH).map((_, row) => row % 10);

function take({ length }: ArrayLike<number>): HostTensor[] {
  return [
    { shape: [length, 784], dtype: 'float32', data: pixels.subarray(0, length * 784) },
    { shape: [length], dtype: 'float32', data: labels.subarray(0, length) },
  ];
}

/** A whole step as a worker takes it: weights up, gradient down, and Adam in wasm. */
async function ourStep(name: BuiltInName, adapter: GPUAdapter): Promise<() => Promise<void>> {
  useEagerBackend();
  const rows = MICRO_BATCH[name];
  const model = buildModel(name, {
    inputShape: [28, 28, 1],
    pixels: false,
    outputs: 10,
    hidden: DEFAULT_HIDDEN,
    seed: 0,
  });
  const data = { rowCount: BATCH, take };
  const { training, parameters } = await prepareModel({
    objective: objectiveOf({
      model,
      criterion: new CrossEntropyCriterion(),
      inputShapes: model.inputShapes,
      labelShapes: [[]],
      classes: 10,
    }),
    data,
    microBatchSizes: [rows],
    inferenceRows: 1,
  });
  const [{ program }] = training;
  const heap = new Heap();
  const { length } = parameters;
  const state = heap.allocate(3 * length);
  const { outputs } = allocateBuffers(program, heap);
  const optimizer = new Optimizer(
    { name: 'adam', learningRate: 0.001 },
    { heap, state, sums: outputs, weights: length, changing: length, parameters: length },
  );
  const { createWebGpuExecutor } = await import('../../shared/compiler/webgpu/executor.ts');
  const executor = await createWebGpuExecutor([program], { heap, parameters: state, outputs }, adapter);
  heap.floats(state).set(parameters);
  const batches = Array.from({ length: BATCH / rows }, () => ({
    rows,
    inputs: take({ length: rows }).map(({ data: input }) => input),
    random: NO_RANDOMNESS,
  }));
  let step = 0;
  return async () => {
    executor.parametersChanged();
    await executor.run(batches);
    step++;
    optimizer.apply(step, BATCH);
  };
}

async function stockStep(name: BuiltInName): Promise<() => Promise<void>> {
  await import('@tensorflow/tfjs-backend-webgpu');
  await tf.setBackend('webgpu');
  const implementation = stockTfjs(name, pixels, labels);
  return () => implementation.train();
}

/**
 * What one training step of batch 64 asks of the GPU, beside stock TF.js. A software adapter says
 * nothing about speed, so it is not timed. `report` gets the table's rows as they are measured.
 */
export async function measureGpu(gpu: GPU, report: (row: readonly string[]) => void): Promise<void> {
  const newAdapter = async (choice: 'auto' | 'webgpu'): Promise<GPUAdapter | undefined> => {
    const found = await chooseAdapter(choice, () => Promise.resolve(gpu));
    return 'adapter' in found ? found.adapter : undefined;
  };
  const timed = (await newAdapter('auto')) !== undefined;
  const readCounts = installCounters();
  const row = async (name: string, step: () => Promise<void>): Promise<void> => {
    await step();
    readCounts();
    await step();
    const { dispatches, submits, readBacks, bytesUp, bytesDown, pipelines } = readCounts();
    const counts = [dispatches, submits, readBacks, bytesUp / 1000, bytesDown / 1000, pipelines].map(
      formatCount,
    );
    report([name, ...counts, timed ? formatCount(await rateOf(step, 3)) : 'not timed']);
  };
  report([
    'a step of',
    'dispatches',
    'submits',
    'read-backs',
    'kB up',
    'kB down',
    'new pipelines',
    'rows a second',
  ]);
  const models: BuiltInName[] = timed ? ['mlp', 'lenet', 'cnn', 'lstm'] : ['mlp', 'lstm'];
  // Stock goes first, while TF.js's flags still have their defaults.
  for (const name of models) await row(`${name}, stock TF.js`, await stockStep(name));
  for (const name of models) {
    const adapter = await newAdapter('webgpu');
    if (adapter) await row(`${name}, gradmesh`, await ourStep(name, adapter));
  }
}
