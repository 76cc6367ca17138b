import { EventEmitter, once } from 'node:events';
import type { DataConnection } from 'peerjs';
import { RTCPeerConnection } from 'node-datachannel/polyfill';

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

/** As much of a PeerJS connection as a `Link` uses. */
export function asPeerConnection(dataChannel: RTCDataChannel): DataConnection & EventEmitter {
  const connection = Object.assign(new EventEmitter(), { dataChannel, close: () => dataChannel.close() });
  dataChannel.addEventListener('message', ({ data }) => connection.emit('data', data));
  return connection as unknown as DataConnection & EventEmitter;
}
