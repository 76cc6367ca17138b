import { X509Certificate } from 'node:crypto';
import type { Server } from 'node:http';
import { isIP, type AddressInfo, type Socket } from 'node:net';
import { createSecureContext } from 'node:tls';
import { causeOf, InputError, quote } from '../../shared/base/errors.ts';
import { isLoopback, socketAddresses } from '../client/ip-address.ts';
import { PIN, pinOf } from '../client/link.ts';
import { readInput } from '../io/files.ts';
import { lanAddresses, type LanAddress } from './lan-addresses.ts';

export interface Certificate {
  readonly cert: string;
  readonly key: string;
}

const WILDCARDS = ['0.0.0.0', '::'];

/** Where a server on every interface can be reached, the best first. A server on one address has no choice. */
export function addressesOf(host: string): LanAddress[] | undefined {
  return WILDCARDS.includes(host) ? lanAddresses(host === '::') : undefined;
}

/** Whether a connection comes from another device. */
export function isFromElsewhere(socket: Socket): boolean {
  const { local, remote } = socketAddresses(socket);
  return remote !== '' && remote !== local && !isLoopback(remote);
}

export function ownAddress(host: string): string {
  return WILDCARDS.includes(host) ? '127.0.0.1' : host;
}

export function baseUrl(address: string, port: number, certificate?: Certificate): URL {
  const url = new URL(
    `${certificate ? 'https' : 'http'}://${isIP(address) === 6 ? `[${address}]` : address}:${port}/`,
  );
  if (certificate) url.hash = PIN + pinOf(new X509Certificate(certificate.cert).raw);
  return url;
}

export function linkUnder(base: URL, token: string): string {
  return new URL(`${token}/${base.hash}`, base).href;
}

export async function generateCertificate(addresses: readonly string[]): Promise<Certificate> {
  const { generate } = await import('selfsigned');
  const altNames = [...new Set([...addresses, '127.0.0.1', 'localhost'])].map((name) =>
    isIP(name) ? { type: 7 as const, ip: name } : { type: 2 as const, value: name },
  );
  const pair = await generate([{ name: 'commonName', value: 'gradmesh' }], {
    keyType: 'ec',
    algorithm: 'sha256',
    // A day early, for a device whose clock is behind.
    notBeforeDate: new Date(Date.now() - 86_400_000),
    extensions: [
      { name: 'subjectAltName', altNames },
      { name: 'extKeyUsage', serverAuth: true },
    ],
  });
  return { cert: pair.cert, key: pair.private };
}

export async function readCertificate(certFile: string, keyFile: string): Promise<Certificate> {
  const [cert, key] = (await Promise.all([certFile, keyFile].map(readInput))).map(String);
  try {
    createSecureContext({ cert, key });
  } catch (error) {
    throw new InputError(
      `${quote(certFile)} and ${quote(keyFile)} are not a certificate and its key (${causeOf(error)}); give both in PEM form.`,
    );
  }
  return { cert, key };
}

export function listen(server: Server, host: string, port: number): Promise<number> {
  return new Promise((resolve, reject) => {
    server.once('error', (error: NodeJS.ErrnoException) => {
      const sentence =
        error.code === 'EADDRINUSE'
          ? `Port ${port} is in use; choose another with --port, or pass --port 0 for any free one.`
          : `Cannot listen on ${quote(host)}, port ${port} (${error.code ?? causeOf(error)}); check --host and --port.`;
      reject(new InputError(sentence));
    });
    server.listen(port, host, () => resolve((server.address() as AddressInfo).port));
  });
}
