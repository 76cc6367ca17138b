import { causeOf, quote } from '../../base/errors.ts';
import { deriveKey, Stream, uniformSource } from '../../base/random.ts';
import { sizeOf, type HostTensor } from '../../base/tensor.ts';
import { encodeProgram } from '../program/codec.ts';
import { ProgramError, type Program } from '../program/program.ts';
import { TraceError } from '../program/trace-error.ts';
import { readParameters, record, type Recording, type Traceable, type RunInputs } from '../tfjs/record.ts';
import { Replay } from '../wasm/replay.ts';

/** Gives inputs of `rows` rows. Different attempts should give different rows. */
export type InputSampler = (rows: number, attempt: number) => readonly HostTensor[];

/** A Program, and one run of it whose outputs come from eager execution. */
export interface Traced extends Recording {
  readonly runInputs: RunInputs;
}

/** Loose enough for a ReLU that rounding tips the other way, and far below any real mistake. */
const TOLERANCE = { ofOutput: 0.02, ofAllOutputs: 1e-4, absolute: 1e-6 };

/** Scaling keeps a variance positive. The small shift moves the weights that start at zero. */
function nudged(parameters: Float32Array): Float32Array {
  const next = uniformSource(deriveKey(Stream.check));
  const result = new Float32Array(parameters.length);
  for (let index = 0; index < result.length; index++) {
    const amount = next();
    result[index] = parameters[index] * (0.95 + 0.1 * amount) + 1e-3 * amount;
  }
  return result;
}

/** Elements that are not finite are left out: a job reports those itself, with a better remedy. */
function distance(a: Float32Array, b?: Float32Array): number {
  let squares = 0;
  for (let index = 0; index < a.length; index++) {
    if (Number.isFinite(a[index])) squares += (a[index] - (b ? b[index] : 0)) ** 2;
  }
  return Math.sqrt(squares);
}

function compareOutputs({ program, outputs: expected }: Recording, actual: Float32Array): void {
  if (!expected.every(Number.isFinite)) return;
  const floor = TOLERANCE.ofAllOutputs * distance(expected) + TOLERANCE.absolute;
  let offset = 0;
  for (const { name, value } of program.outputs) {
    const end = offset + sizeOf(program.values[value].shape);
    const eager = expected.subarray(offset, end);
    const replayed = actual.subarray(offset, end);
    if (!(distance(eager, replayed) <= TOLERANCE.ofOutput * distance(eager) + floor)) {
      throw new TraceError(`its replay and its eager run disagree on ${quote(name)}`);
    }
    offset = end;
  }
}

function sameProgram(a: Program, b: Program): boolean {
  const [first, second] = [a, b].map(encodeProgram);
  return first.length === second.length && first.every((byte, index) => byte === second[index]);
}

async function replay(
  program: Program,
  { rows, parameters, inputs, random }: RunInputs,
): Promise<Float32Array> {
  try {
    const replayed = await Replay.create(program);
    replayed.setParameters(parameters);
    return await replayed.run({ rows, inputs: inputs.map((input) => input.data), random });
  } catch (error) {
    if (error instanceof ProgramError) throw new TraceError(causeOf(error));
    throw error;
  }
}

/**
 * Records a function as a Program, and proves the record: a second eager run, on other inputs,
 * weights and random numbers, must run the same kernels and give what the replay gives.
 */
export async function trace(traceable: Traceable, rows: number, sample: InputSampler): Promise<Traced> {
  const parameters = readParameters(traceable.parameters);
  const runInputs = (attempt: number): RunInputs => ({
    rows,
    parameters: attempt === 0 ? parameters : nudged(parameters),
    inputs: sample(rows, attempt),
    random: { key: deriveKey(Stream.check, attempt), position: attempt * rows },
  });
  const { program } = record(traceable, runInputs(0));
  const fresh = runInputs(1);
  const eager = record(traceable, fresh);
  if (!sameProgram(program, eager.program)) {
    throw new TraceError(
      'two runs of it differ, so it depends on state outside its tensors, such as a counter or the clock',
    );
  }
  compareOutputs(eager, await replay(program, fresh));
  return { program, runInputs: fresh, outputs: eager.outputs };
}
