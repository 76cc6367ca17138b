import { totalSize } from '../../base/tensor.ts';
import { slotCount } from '../../compiler/optim/settings.ts';
import { decodeProgram } from '../../compiler/program/codec.ts';
import { flatLength, ProgramError, type Program } from '../../compiler/program/program.ts';
import type { Heap, Span } from '../../compiler/runtime/heap.ts';
import { sharedSlots, TRAILER, type JobSpec, type TrainingSpec } from '../protocol/spec.ts';

/** A job with its Programs decoded, and checked against each other. */
export interface ReplicaJob {
  readonly training?: Omit<TrainingSpec, 'programs'> & { readonly programs: readonly Program[] };
  readonly inference: Program;
  /** Where the weights end, the model's state after them, and the frozen weights after that. */
  readonly weights: number;
  readonly changing: number;
  readonly parameters: number;
  readonly stateLength: number;
  readonly profile: boolean;
}

/** Where a replica's buffers lie in its heap. Every thread sees the same ones. */
export interface ReplicaLayout {
  /** What all replicas agree on: the parameters, then the optimizer's slots. */
  readonly state: Span;
  /** One for each thread. The first holds the total, and is the buffer that the ring reduces. */
  readonly sums: readonly Span[];
  /** With local steps: this worker's own parameters and slots, and its slots as of the last commit. */
  readonly local: Span;
  readonly committedSlots: Span;
  /** In overlapped rounds: the parameters as of the last commit. Until then its pages stay untouched. */
  readonly average: Span;
  readonly sync: Span;
}

export function decodeJob({ training: spec, inference: encoded, profile }: JobSpec): ReplicaJob {
  const inference = decodeProgram(encoded);
  const parameters = flatLength(inference, inference.parameters);
  if (!spec) return { inference, weights: 0, changing: 0, parameters, stateLength: parameters, profile };
  const programs = spec.programs.map(decodeProgram);
  const weights = totalSize(spec.weightShapes);
  const changing = flatLength(programs[0], programs[0].outputs) - TRAILER.length;
  const fits = (program: Program): boolean =>
    flatLength(program, program.parameters) === parameters &&
    flatLength(program, program.outputs) === changing + TRAILER.length;
  if (weights > changing || changing > parameters || !programs.every(fits))
    throw new ProgramError('the Programs of the job do not fit each other');
  const stateLength = parameters + sharedSlots(spec) * weights;
  return { training: { ...spec, programs }, inference, weights, changing, parameters, stateLength, profile };
}

export function layOut(heap: Heap, job: ReplicaJob, threads: number): ReplicaLayout {
  const { training, weights, parameters } = job;
  const alone = training !== undefined && training.localSteps > 1;
  const innerSlots = alone ? slotCount(training.optimizer) * weights : 0;
  return {
    state: heap.allocate(job.stateLength),
    sums: Array.from({ length: threads }, () => heap.allocate(training ? job.changing + TRAILER.length : 0)),
    local: heap.allocate(alone ? parameters + innerSlots : 0),
    committedSlots: heap.allocate(innerSlots),
    average: heap.allocate(training && !alone ? parameters : 0),
    sync: heap.allocate(4),
  };
}
