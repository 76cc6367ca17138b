import { EventEmitter, once } from 'node:events';
import type { DataConnection } from 'peerjs';
import { RTCPeerConnection } from 'node-datachannel/polyfill';
import { BUFFERED_BYTES, WebRtcChannel, type Channel } from '../../shared/mesh/worker/channel.ts';

/** Without trickling: a description that already lists the candidates. */
export async function describe(connection: RTCPeerConnection): Promise<RTCSessionDescriptionInit> {
  while (connection.iceGatheringState !== 'complete') await once(connection, 'icegatheringstatechange');
  const { type, sdp } = connection.localDescription;
  return { type, sdp };
}

export function newConnection(mtu?: number): RTCPeerConnection {
  const config = { iceServers: [], bindAddress: '127.0.0.1', ...(mtu ? { mtu } : {}) };
  return new RTCPeerConnection(config);
}

/** An open data channel, behind as much of a PeerJS connection as a `Link` uses. Messages wait for a listener. */
export function asChannel(dataChannel: RTCDataChannel): Channel {
  const connection = Object.assign(new EventEmitter(), { dataChannel, close: () => dataChannel.close() });
  const started = once(connection, 'open');
  connection.once('newListener', () => queueMicrotask(() => connection.emit('open')));
  dataChannel.addEventListener(
    'message',
    ({ data }) => void started.then(() => connection.emit('data', data)),
  );
  return new WebRtcChannel(connection as unknown as DataConnection, BUFFERED_BYTES.node);
}
