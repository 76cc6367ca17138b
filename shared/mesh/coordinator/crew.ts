import type { Device, LinkKind, Sent } from '../protocol/messages.ts';
import type { Member, Pace, WorkerView } from '../protocol/updates.ts';
import type { LinkSpeed } from './planner.ts';

/** What a job knows about one worker. */
export interface Hand extends Member {
  /** Set once it has compiled the job and passed the gradient check. */
  device?: Device;
  /** Its GPU has failed the gradient check, and it has been told to use wasm. */
  gpuRefused?: boolean;
  /** For one micro-batch on one thread. */
  seconds: number;
  link?: LinkSpeed;
  /** Its state is that of the last committed step. */
  current: boolean;
  role: WorkerView['role'];
  reason?: string;
  rows: number;
  bytesSent: number;
  linkKind: LinkKind;
  pace?: Pace;
  /** Its last answer to a pull. */
  report?: Pick<Sent<'state'>, 'hash' | 'profile'> & { readonly step: number };
}

export type ReadyHand = Hand & { device: Device };

export function newHand(member: Member): Hand {
  return {
    ...member,
    seconds: 0,
    current: false,
    role: 'preparing',
    rows: 0,
    bytesSent: 0,
    linkKind: 'none',
  };
}

export function isReady(hand: Hand): hand is ReadyHand {
  return hand.device !== undefined && hand.role !== 'failed';
}

export function viewOf({
  id,
  name,
  runtime,
  local,
  role,
  reason,
  device,
  linkKind,
  rows,
  pace,
}: Hand): WorkerView {
  return { id, name, runtime, local, role, reason, device, link: linkKind, rows, pace };
}
