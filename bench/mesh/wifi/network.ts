import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { packageFile } from '../../../node/package-files.ts';
import { createHost, requirePrivateNetwork } from '../../../scripts/namespaces.mjs';
import { scratch } from '../../setting.ts';

export interface Medium {
  /** Shared by all hosts and both directions. */
  readonly bytesPerSecond: number;
  readonly oneWayMilliseconds: number;
  /** The share of packets that are lost. */
  readonly loss: number;
}

export const HOME_WIFI: Medium = { bytesPerSecond: 12e6, oneWayMilliseconds: 3, loss: 0 };

export interface Network {
  /** `prefix` runs a command on that host. */
  readonly hosts: readonly { readonly address: string; readonly prefix: readonly string[] }[];
  close(): Promise<void>;
}

const addressOf = (station: number): string => `10.77.9.${station}`;

function buildMedium(): string {
  const program = scratch('medium');
  if (!existsSync(program))
    execFileSync('cc', ['-O2', '-o', program, packageFile('bench', 'mesh', 'wifi', 'medium.c')]);
  return program;
}

/** Network namespaces that reach each other through one medium, and nothing else. The seed picks the lost packets. */
export async function createNetwork(size: number, medium: Medium, seed: number): Promise<Network> {
  requirePrivateNetwork();
  const settings = [size, medium.bytesPerSecond, medium.oneWayMilliseconds / 1000, medium.loss, seed];
  const child = spawn(buildMedium(), settings.map(String), { stdio: ['pipe', 'pipe', 'inherit'] });
  const closed = once(child, 'close');
  await Promise.race([once(child.stdout, 'data'), closed]);
  if (child.exitCode !== null) throw new Error('The medium did not start. It needs access to /dev/net/tun.');
  const hosts = await Promise.all(Array.from({ length: size }, createHost));
  hosts.forEach((host, index) => {
    const device = `gm-air${index + 1}`;
    execFileSync('ip', ['link', 'set', device, 'netns', String(host.pid)]);
    // A browser offers only the address of its default route. No station has this router's address.
    host.run(`ip link set ${device} name wlan0
      ip address add ${addressOf(index + 1)}/24 dev wlan0
      ip link set wlan0 txqueuelen 4000 up
      ip route add default via ${addressOf(254)}`);
  });
  return {
    hosts: hosts.map(({ prefix }, index) => ({ address: addressOf(index + 1), prefix })),
    async close() {
      child.stdin.end();
      await closed;
      for (const host of hosts) host.close();
    },
  };
}
