import { useEffect, useState } from 'preact/hooks';
import type { WatchPacket } from '../../shared/protocol/status.ts';
import { socketUrl } from '../../shared/worker/platform.ts';

const RETRY_MILLISECONDS = 2000;
const NORMAL_CLOSURE = 1000;
const MOST_POINTS = 8000;

export interface MeshView extends WatchPacket {
  readonly connection: 'connecting' | 'live' | 'lost' | 'ended';
}

const EMPTY: MeshView = {
  connection: 'connecting',
  workers: [],
  jobs: [],
  jobId: null,
  curve: [],
  notices: [],
};

/** Packets bring only what is new of the curve and the notices. */
function merge(view: MeshView, packet: WatchPacket): MeshView {
  const before = view.connection === 'live' && view.jobId === packet.jobId ? view : EMPTY;
  const spacing = (packet.curve.at(-1)?.[0] ?? 0) / (MOST_POINTS / 2);
  const slot = (index: number): number => Math.floor(before.curve[index][0] / spacing);
  const kept =
    before.curve.length > MOST_POINTS && spacing > 0
      ? before.curve.filter((_, at) => at === 0 || slot(at) > slot(at - 1))
      : before.curve;
  return {
    ...packet,
    connection: 'live',
    curve: packet.curve.length > 0 ? [...kept, ...packet.curve] : kept,
    notices: [...before.notices, ...packet.notices].slice(-20),
  };
}

/** The mesh as its coordinator reports it. */
export function useMesh(link: URL): MeshView {
  const [view, setView] = useState(EMPTY);
  useEffect(() => {
    const connect = (): void => {
      const socket = new WebSocket(socketUrl(link, 'watch'));
      socket.onmessage = ({ data }: MessageEvent<string>) =>
        setView((current) => merge(current, JSON.parse(data) as WatchPacket));
      socket.onclose = ({ code }) => {
        setView((current) => ({ ...current, connection: code === NORMAL_CLOSURE ? 'ended' : 'lost' }));
        if (code !== NORMAL_CLOSURE) setTimeout(connect, RETRY_MILLISECONDS);
      };
    };
    connect();
  }, [link]);
  return view;
}
