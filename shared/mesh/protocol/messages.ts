import * as z from 'zod/mini';
import { BACKENDS } from '../../compiler/runtime/executor.ts';
import { anyNumber, message, seconds, text } from './fields.ts';
import { packedRowsSchema } from './packed-rows.ts';
import { codeSchema, fromRankSchema, toRankSchema } from './ranks.ts';
import { SKETCH_LENGTH } from './sketch.ts';
import { bytes, count, jobSpecSchema, positive } from './spec.ts';

export const PROTOCOL_VERSION = 1;

const hash = text(64);
const reason = text(2000);

/** Names one attempt at a step. A retry, or a new ring, has a new generation. */
const attempt = { generation: count, step: count };

export const deviceSchema = z.object({
  backend: z.enum(BACKENDS),
  /** What does the arithmetic, and why, such as "wasm SIMD, 2 threads, OpenBLAS". */
  description: text(500),
  threads: positive,
});

export const identitySchema = z.object({
  name: text(100),
  runtime: z.enum(['node', 'browser']),
  /** Its owner lets jobs run code on it. */
  allowsCode: z.optional(z.boolean()),
  /** The part of the data that it has brought along. */
  shard: z.optional(z.object({ index: count, rows: count })),
  /** What it can do that the first workers of this protocol version could not. Unknown names are ignored. */
  features: z.optional(z.array(text(40)).check(z.maxLength(32))),
});
export const linkKindSchema = z.enum(['webrtc', 'tls', 'relay', 'none']);

/** The two ends of a worker's control socket, as the coordinator sees them. No worker has a say in these. */
const routeSchema = z.object({ host: text(100), coordinator: text(100) });

/** What belongs to one worker alone: its compression error, and its inner optimizer's slots. */
export const privateStateSchema = z.object({ residual: bytes, inner: bytes });

/** How an overlapped round is averaged. */
const overlapSchema = z.object({
  compression: z.enum(['none', 'int8']),
  /** After the commit, workers go on from the average plus this share of the way that it moved. */
  momentum: z.number().check(z.minimum(0), z.lt(1)),
});

export const fromWorkerSchema = z.discriminatedUnion('type', [
  message('hello', { version: z.int(), ...identitySchema.shape, localKey: z.nullable(text(100)) }),
  message('beat', { computing: z.nullable(z.object(attempt)) }),
  message('ready', {
    job: z.int(),
    device: deviceSchema,
    sketch: z.array(anyNumber).check(z.length(SKETCH_LENGTH)),
    /** For one micro-batch on one thread. */
    seconds,
    /** If its sketch is wrong, it can be told to try again on wasm. */
    canUseWasm: z.optional(z.boolean()),
    /** How much of this job's rows it will keep. */
    rowCacheBytes: z.optional(count),
  }),
  message('device', { device: deviceSchema }),
  message('measured', { peer: count, bytesPerSecond: z.number().check(z.positive()), roundTrip: seconds }),
  message('vote', {
    ...attempt,
    /** Of the parameters that the step began with, and of the reduced sums. Empty when alone. */
    parametersHash: hash,
    sumsHash: hash,
    /** Whether this worker's own sums were finite, before any exchange. */
    finite: z.boolean(),
    /** This worker's loss sum for each step of the round. */
    losses: z.array(anyNumber),
    /** The rows of the whole ring, as the reduction counted them. */
    rows: anyNumber,
    computeSeconds: seconds,
    exchangeSeconds: seconds,
    bytesSent: count,
    link: linkKindSchema,
  }),
  message('state', {
    ticket: count,
    hash,
    /** Of the parameters alone. After overlapped rounds, workers agree on these but not on the optimizer's slots. */
    parametersHash: z.optional(hash),
    state: bytes,
    own: privateStateSchema,
    profile: z.array(z.tuple([text(500), count, seconds])),
  }),
  message('predicted', { ticket: count, partition: count, outputs: bytes }),
  /** With `unreachable`, the job requires TLS and the link cannot have it. */
  message('link-failed', { peer: count, reason, unreachable: z.optional(z.boolean()) }),
  message('no-webrtc', { reason }),
  message('relay', { peer: count, frame: bytes }),
  message('failed', { job: z.int(), reason }),
  message('rank', { run: count, said: fromRankSchema }),
  /** Its shard's column names, and the statistics that were asked for as JSON. */
  message('surveyed', { names: z.array(text(1000)), surveys: bytes }),
  message('streamed', { arrow: z.nullable(bytes) }),
  message('shard-failed', { reason }),
]);

const iceServerSchema = z.object({
  urls: text(500),
  username: z.optional(text(500)),
  credential: z.optional(text(500)),
});

export const toWorkerSchema = z.discriminatedUnion('type', [
  message('welcome', {
    id: count,
    /** Opens this worker's signalling socket, and no other's. */
    secret: text(100),
    iceServers: z.array(iceServerSchema),
    /** The whole mesh is on one machine, so WebRTC need not look at any network interface. */
    loopback: z.boolean(),
  }),
  /** Do not come back. Without `error`, the mesh has ended in good order. */
  message('goodbye', { error: z.nullable(reason) }),
  message('ping', {}),
  message('job', { spec: jobSpecSchema }),
  message('job-over', {}),
  /** A state that is cut short goes on with zeros, as a fresh optimizer's does. */
  message('load', { state: bytes, hash, own: privateStateSchema }),
  message('pull', { ticket: count, withState: z.boolean() }),
  message('link', {
    peer: count,
    key: bytes,
    runtime: identitySchema.shape.runtime,
    /** Set if the pair tries TLS first. The route is the peer's. */
    tls: z.optional(z.object({ required: z.boolean(), route: routeSchema })),
  }),
  message('unlink', { peer: count }),
  message('measure', { peer: count }),
  message('rows', {
    ...attempt,
    pieces: z.array(z.object({ step: count, position: count, rows: positive })),
    /** Set in an overlapped round: the worker takes these steps at once, by itself, each at its rate if those are given. */
    localSteps: z.optional(z.object({ rates: z.optional(z.array(z.number())) })),
    arrow: bytes,
    packed: z.optional(packedRowsSchema),
  }),
  message('plan', {
    ...attempt,
    steps: positive,
    ring: z.array(count).check(z.minLength(1)),
    /** A schedule's learning rate for each step. Engines differ in the last bit of a cosine, so workers do not work it out. */
    rates: z.optional(z.array(z.number())),
    /** Set if this ends an overlapped round, whose steps have all been sent. */
    overlap: z.optional(overlapSchema),
  }),
  message('commit', attempt),
  message('predict', { ticket: count, partition: count, arrow: bytes, packed: z.optional(packedRowsSchema) }),
  /** With `useWasm`, the worker leaves its GPU, and says again when it is ready. */
  message('stand-by', { reason, useWasm: z.optional(z.boolean()) }),
  codeSchema,
  message('rank', { run: count, told: toRankSchema }),
  message('survey', { columns: z.array(z.object({ name: text(1000), tallies: z.boolean() })) }),
  /** Asks for the next chunk of its shard. */
  message('stream', {}),
  message('relay', { peer: count, frame: bytes }),
]);

export type FromWorker = z.infer<typeof fromWorkerSchema>;
export type ToWorker = z.infer<typeof toWorkerSchema>;
export type Sent<Type extends FromWorker['type']> = Extract<FromWorker, { type: Type }>;
export type Received<Type extends ToWorker['type']> = Extract<ToWorker, { type: Type }>;
export type Vote = Sent<'vote'>;
export type Device = z.infer<typeof deviceSchema>;
export type Identity = z.infer<typeof identitySchema>;
export type LinkKind = z.infer<typeof linkKindSchema>;
export type Route = z.infer<typeof routeSchema>;
export type PrivateState = z.infer<typeof privateStateSchema>;
export type Overlap = z.infer<typeof overlapSchema>;
export type IceServer = z.infer<typeof iceServerSchema>;

export interface AttemptId {
  readonly generation: number;
  readonly step: number;
}

/** Negative if `a` is the older attempt. Generations come first, since a rollback lowers the step. */
export function compareAttempts(a: AttemptId, b: AttemptId): number {
  return a.generation - b.generation || a.step - b.step;
}

/** The feature of workers that can take part in overlapped rounds. */
export const OVERLAP_FEATURE = 'overlap';

export const NO_BYTES = new Uint8Array();
export const NO_PRIVATE_STATE: PrivateState = { residual: NO_BYTES, inner: NO_BYTES };
