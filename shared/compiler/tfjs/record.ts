import * as tf from '@tensorflow/tfjs';
import { totalSize, type HostTensor } from '../../base/tensor.ts';
import type { Program, RandomKey } from '../program/program.ts';
import { TraceError } from '../program/trace-error.ts';
import { tensorsOf } from './dry-run.ts';
import { withEagerBackend, type EagerBackend } from './eager-backend.ts';
import { watchRandomOps, type Draw } from './random-ops.ts';
import { Recorder } from './recorder.ts';
import { ShapeRecorder, type KnownShapes } from './shape-recorder.ts';

export interface Parameter {
  readonly name: string;
  readonly variable: tf.Variable;
  /** If it is kept transposed: the axes of the original, in the order that they have here. */
  readonly axes?: readonly number[];
}

/** A function of tensors. Variables that it uses and does not list count as constants. */
export interface Traceable {
  readonly parameters: readonly Parameter[];
  run(inputs: tf.Tensor[]): readonly (readonly [name: string, value: tf.Tensor])[];
}

/** What one eager run is given. */
export interface RunInputs {
  readonly rows: number;
  readonly parameters: Float32Array;
  readonly inputs: readonly HostTensor[];
  readonly random: RandomKey;
}

export interface Recording {
  readonly program: Program;
  /** The eager results, flat, as a replay would lay them out. */
  readonly outputs: Float32Array;
}

function flatten(tensors: readonly HostTensor[]): Float32Array {
  const flat = new Float32Array(totalSize(tensors.map(({ shape }) => shape)));
  let offset = 0;
  for (const { data } of tensors) {
    flat.set(data, offset);
    offset += data.length;
  }
  return flat;
}

export function readParameters(parameters: readonly Parameter[]): Float32Array {
  return withEagerBackend((backend) =>
    flatten(parameters.map(({ variable }) => backend.hostTensor(variable))),
  );
}

/** Each variable gets data of its own, so two that began as one tensor stay apart in the record. */
export function writeParameters(parameters: readonly Parameter[], flat: Float32Array): void {
  let offset = 0;
  tf.tidy(() => {
    for (const { variable } of parameters) {
      const start = offset;
      offset += variable.size;
      variable.assign(tf.tensor(flat.slice(start, offset), variable.shape));
    }
  });
}

/** Without `random`, the draws keep the values that TF.js gave them. */
function recordRun(
  backend: EagerBackend,
  recorder: Recorder,
  traceable: Traceable,
  runInputs: Pick<RunInputs, 'rows' | 'inputs'> & Partial<Pick<RunInputs, 'random'>>,
): { program: Program; results: tf.Tensor[] } {
  const parameters = traceable.parameters.map(({ name, variable }) => ({
    name,
    value: recorder.define(variable),
  }));
  const tensors = tensorsOf(runInputs.inputs);
  const inputs = tensors.map((tensor, index) => ({ name: `input ${index}`, value: recorder.define(tensor) }));

  let streams = 0;
  const replaceDraw = ({ tensor, ...settings }: Draw): void => {
    const attributes = { ...settings, shape: [...tensor.shape], stream: streams++ };
    if (runInputs.random)
      backend
        .hostTensor(tensor)
        .data.set(backend.random(attributes, { ...runInputs.random, rows: runInputs.rows }));
    recorder.addNode('Random', {}, attributes, [tensor]);
  };
  backend.observer = recorder;
  const { result, unexplained } = watchRandomOps(() => traceable.run(tensors), replaceDraw);
  if (unexplained) {
    throw new TraceError(
      'it draws random numbers on the host, other than by tf.dropout, tf.randomUniform or tf.randomNormal',
    );
  }
  const outputs = result.map(([name, tensor]) => ({ name, value: recorder.valueOf(tensor) }));
  return {
    program: recorder.finish(runInputs.rows, parameters, inputs, outputs),
    results: result.map(([, tensor]) => tensor),
  };
}

/** Runs the function eagerly and records its kernels. Its variables keep their values. */
export function record(traceable: Traceable, runInputs: RunInputs): Recording {
  const original = readParameters(traceable.parameters);
  return withEagerBackend((backend) => {
    tf.engine().startScope();
    try {
      writeParameters(traceable.parameters, runInputs.parameters);
      const recorder = new Recorder((info) => backend.hostTensor(info));
      const { program, results } = recordRun(backend, recorder, traceable, runInputs);
      return { program, outputs: flatten(results.map((tensor) => backend.hostTensor(tensor))) };
    } finally {
      backend.observer = undefined;
      tf.engine().endScope();
      writeParameters(traceable.parameters, original);
    }
  });
}

/** The Program that `record` would give, without the arithmetic of the kernels that `shapes` knows. */
export function recordShapes(
  traceable: Traceable,
  inputs: readonly HostTensor[],
  shapes: KnownShapes,
): Program {
  return withEagerBackend((backend) => {
    tf.engine().startScope();
    const originals = traceable.parameters.map(({ variable }) => variable.clone());
    try {
      const runInputs = { rows: inputs[0].shape[0], inputs };
      return recordRun(backend, new ShapeRecorder(backend, shapes), traceable, runInputs).program;
    } finally {
      backend.observer = undefined;
      traceable.parameters.forEach(({ variable }, index) => {
        if (variable.dataId !== originals[index].dataId) variable.assign(originals[index]);
      });
      tf.engine().endScope();
    }
  });
}
