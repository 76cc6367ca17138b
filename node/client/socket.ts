import { text } from 'node:stream/consumers';
import { WebSocket } from 'ws';
import type { Socket, SocketEvents } from '../../shared/base/host.ts';
import { socketUrl } from '../../shared/mesh/worker/platform.ts';
import { socketAddresses, type SocketAddresses } from './ip-address.ts';
import { agentFor, refusal, unreachable } from './link.ts';

/** A job's weights and optimizer state travel as one packet. */
export const MOST_PACKET_BYTES = 2 ** 30;

export function openSocket(
  link: URL,
  route: string,
  events: SocketEvents,
): Promise<Socket & { readonly addresses: SocketAddresses }> {
  const options = {
    agent: agentFor(link),
    handshakeTimeout: 10_000,
    maxPayload: MOST_PACKET_BYTES,
    perMessageDeflate: false,
  };
  const socket = new WebSocket(socketUrl(link, route), options);
  return new Promise((resolve, reject) => {
    socket.on('error', (error) => reject(unreachable(link, error)));
    socket.on('unexpected-response', (_, response) => {
      void text(response)
        .catch(() => '')
        .then((body) => reject(refusal(link, response.statusCode, body)));
    });
    socket.on('upgrade', (response) => {
      socket.once('open', () => {
        response.socket.on('data', () => events.progress());
        socket.on('message', (packet: Buffer) => events.packet(packet)).on('close', () => events.closed());
        const addresses = socketAddresses(response.socket);
        resolve({ send: (packet) => socket.send(packet), close: () => socket.close(), addresses });
      });
    });
  });
}
