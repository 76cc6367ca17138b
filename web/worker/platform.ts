import { JobError } from '../../shared/base/errors.ts';
import type { Socket, SocketEvents } from '../../shared/base/host.ts';
import { socketUrl } from '../../shared/mesh/worker/platform.ts';

export function connect(link: URL, route: string, events: SocketEvents): Promise<Socket> {
  const socket = new WebSocket(socketUrl(link, route));
  socket.binaryType = 'arraybuffer';
  const remedy = link.origin === location.origin ? '' : `, and that it has --allow-origin ${location.origin}`;
  return new Promise((resolve, reject) => {
    socket.onclose = () =>
      reject(new JobError(`The coordinator does not answer; check that it still runs${remedy}.`));
    socket.onmessage = ({ data }: MessageEvent<ArrayBuffer>) => events.packet(new Uint8Array(data));
    socket.onopen = () => {
      socket.onclose = () => events.closed();
      resolve({ send: (packet) => socket.send(packet), close: () => socket.close() });
    };
  });
}

export function threadSpawner(
  create: () => Worker,
): (
  onReply: (reply: never) => void,
  onCrash: (cause: string) => void,
) => { post(message: unknown): void; terminate(): void } {
  return (onReply, onCrash) => {
    const thread = create();
    thread.onmessage = ({ data }) => onReply(data as never);
    thread.onerror = ({ message }) => onCrash(message || 'its script did not load');
    return { post: (request) => thread.postMessage(request), terminate: () => thread.terminate() };
  };
}
