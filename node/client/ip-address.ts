import { isIP, type Socket } from 'node:net';

export interface SocketAddresses {
  readonly local: string;
  readonly remote: string;
}

export function isLoopback(host: string): boolean {
  return host === 'localhost' || host === '::1' || (isIP(host) === 4 && host.startsWith('127.'));
}

/** An IPv4 address is given as such, also by a socket that takes both families. */
export function socketAddresses({ localAddress = '', remoteAddress = '' }: Socket): SocketAddresses {
  const [local, remote] = [localAddress, remoteAddress].map((address) =>
    address.replace(/^::ffff:(?=\d+\.)/, ''),
  );
  return { local, remote };
}
