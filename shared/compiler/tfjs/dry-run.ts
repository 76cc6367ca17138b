import * as tf from '@tensorflow/tfjs';
import { convertElements, type HostTensor } from '../../base/tensor.ts';
import { withEagerBackend } from './eager-backend.ts';

export function tensorsOf(inputs: readonly HostTensor[]): tf.Tensor[] {
  return inputs.map(({ data, shape, dtype }) => tf.tensor(convertElements(data, dtype), [...shape], dtype));
}

export interface DryRun<Result> {
  readonly result: Result;
  /** In the order of their first use. */
  readonly used: readonly tf.Variable[];
  readonly assigned: ReadonlySet<tf.Variable>;
}

/** Runs `work` once to see which variables it touches. They keep their values. It must not give tensors. */
export function dryRun<Result>(
  inputs: readonly HostTensor[],
  work: (tensors: tf.Tensor[]) => Result,
): DryRun<Result> {
  const variables = (): tf.Variable[] => Object.values(tf.engine().registeredVariables);
  return withEagerBackend((backend) => {
    const touched = new Set<object>();
    const originals = new Map<tf.Variable, tf.Tensor>();
    const { prototype } = tf.Variable;
    const assign: (this: tf.Variable, value: tf.Tensor) => void = Reflect.get(prototype, 'assign');
    prototype.assign = function (this: tf.Variable, value): void {
      if (!originals.has(this)) originals.set(this, tf.keep(this.clone()));
      assign.call(this, value);
    };
    backend.observer = {
      ranKernel: (call) => Object.values(call.inputs).forEach(({ dataId }) => touched.add(dataId)),
      reads: () => undefined,
    };
    tf.engine().startScope();
    let result: Result;
    try {
      result = work(tensorsOf(inputs));
    } finally {
      backend.observer = undefined;
      prototype.assign = assign;
      tf.engine().endScope();
      for (const [variable, original] of originals) {
        variable.assign(original);
        original.dispose();
      }
    }
    const order = new Map([...touched].map((dataId, index) => [dataId, index]));
    const placeOf = ({ dataId }: tf.Variable): number => order.get(dataId) ?? -1;
    const used = variables().filter((variable) => placeOf(variable) >= 0 && variable.dtype === 'float32');
    return {
      result,
      used: used.sort((a, b) => placeOf(a) - placeOf(b)),
      assigned: new Set(originals.keys()),
    };
  });
}
