import { useEffect, useState } from 'preact/hooks';
import { MOST_POINTS, thinned, type Point } from '../../shared/mesh/protocol/curve.ts';
import type { WatchPacket } from '../../shared/mesh/protocol/status.ts';
import { socketUrl } from '../../shared/mesh/worker/platform.ts';

const RETRY_MILLISECONDS = 2000;
const NORMAL_CLOSURE = 1000;
const MOST_NOTICES = 200;

export type Connection = 'connecting' | 'live' | 'lost' | 'refused' | 'ended';

export const isOver = (connection: Connection): boolean => connection === 'ended' || connection === 'refused';

export interface MeshView extends Omit<WatchPacket, 'viewer'> {
  readonly connection: Connection;
  readonly viewer?: WatchPacket['viewer'];
}

const EMPTY: MeshView = {
  connection: 'connecting',
  workers: [],
  jobs: [],
  jobId: null,
  curve: [],
  validations: [],
  notices: [],
};

/** With nothing new it gives the same array, so that its chart is not drawn again. */
function extended<Value>(curve: Point<Value>[], more: readonly Point<Value>[]): Point<Value>[] {
  if (more.length === 0) return curve;
  return [...(curve.length >= MOST_POINTS ? thinned(curve) : curve), ...more];
}

function merge(view: MeshView, packet: WatchPacket): MeshView {
  const before = view.connection === 'live' && view.jobId === packet.jobId ? view : EMPTY;
  return {
    ...packet,
    connection: 'live',
    curve: extended(before.curve, packet.curve),
    validations: extended(before.validations, packet.validations),
    notices:
      packet.notices.length > 0
        ? [...before.notices, ...packet.notices].slice(-MOST_NOTICES)
        : before.notices,
  };
}

/** A page cannot see why a socket failed. A coordinator that was started anew has new tokens. */
function diagnose(link: URL): Promise<Connection> {
  return fetch(link).then(
    ({ status }) => (status === 403 ? 'refused' : 'lost'),
    () => 'lost',
  );
}

/** The mesh as its coordinator reports it. */
export function useMesh(link: URL): MeshView {
  const [view, setView] = useState(EMPTY);
  useEffect(() => {
    const show = (connection: Connection): void => setView((current) => ({ ...current, connection }));
    const retry = async (): Promise<void> => {
      show('lost');
      await new Promise((resolve) => setTimeout(resolve, RETRY_MILLISECONDS));
      if ((await diagnose(link)) === 'refused') show('refused');
      else connect();
    };
    const connect = (): void => {
      const socket = new WebSocket(socketUrl(link, 'watch'));
      socket.onmessage = ({ data }: MessageEvent<string>) =>
        setView((current) => merge(current, JSON.parse(data) as WatchPacket));
      socket.onclose = ({ code }) => (code === NORMAL_CLOSURE ? show('ended') : void retry());
    };
    connect();
  }, [link]);
  return view;
}
