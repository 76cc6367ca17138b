// Test hosts: network namespaces joined to the caller's own, which must itself be a private one.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { networkInterfaces } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';

/** @typedef {Awaited<ReturnType<typeof createHost>>} Host */

/** @type {(script: string, prefix?: string[]) => string} */
function shell(script, prefix = []) {
  const [command, ...args] = [...prefix, 'sh', '-ec', script];
  return execFileSync(command, args, { encoding: 'utf8', stdio: ['ignore', 'pipe', 'pipe'] });
}

/**
 * Programs list an interface only once the kernel has marked it as up, which can take a second.
 * @type {(name: string) => string}
 */
const untilUp = (name) =>
  `timeout 10 sh -c "until ip link show ${name} | grep -q 'state UP'; do sleep 0.05; done"`;

export function requirePrivateNetwork() {
  const foreign = Object.keys(networkInterfaces()).filter((name) => !/^(lo|gm-.*)$/.test(name));
  if (foreign.length > 0)
    throw new Error(`This must run in a network namespace of its own, and sees ${foreign.join(', ')}.`);
}

/** New network and mount namespaces. `prefix` runs a command inside. They end with this process, or on `close`. */
export async function createHost() {
  requirePrivateNetwork();
  const owner = spawn('unshare', ['--net', '--mount', 'sh', '-c', 'ip link set lo up; echo; exec cat'], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  await once(owner.stdout, 'data');
  const prefix = ['nsenter', '--target', String(owner.pid), '--net', '--mount'];
  return {
    pid: owner.pid,
    prefix,
    run: (/** @type {string} */ script) => shell(script, prefix),
    close: () => owner.kill(),
  };
}

/**
 * Gives the host 10.77.N.2, and the caller 10.77.N.1. Nothing is forwarded between hosts.
 * @type {(host: Host, subnet: number) => string}
 */
export function connectHost(host, subnet) {
  shell(`echo 0 > /proc/sys/net/ipv4/ip_forward
    ip link add gm-${subnet} type veth peer name gm-up netns ${host.pid}
    ip address add 10.77.${subnet}.1/24 dev gm-${subnet}
    ip link set gm-${subnet} up`);
  host.run(`ip address add 10.77.${subnet}.2/24 dev gm-up
    ip link set gm-up up
    ip route add default via 10.77.${subnet}.1
    ${untilUp('gm-up')}`);
  shell(untilUp(`gm-${subnet}`));
  return `10.77.${subnet}.1`;
}

/**
 * Like `connectHost`, over a link that delays each direction. The delay is made in user space, by
 * a filter between two tap devices, since not every kernel has netem. Gives the function that ends it.
 * @type {(host: Host, subnet: number, milliseconds: number, folder: string) => Promise<() => void>}
 */
export async function connectDistantHost(host, subnet, milliseconds, folder) {
  shell(`ip tuntap add gm-far mode tap; ip tuntap add gm-near mode tap
    ip link add gm-${subnet} type veth peer name gm-up netns ${host.pid}
    ip link add gm-bridge type bridge
    ip link set gm-${subnet} master gm-bridge; ip link set gm-far master gm-bridge
    ip address add 10.77.${subnet}.1/24 dev gm-near
    for link in gm-far gm-near gm-${subnet} gm-bridge; do ip link set $link up; done`);
  host.run(`ip address add 10.77.${subnet}.2/24 dev gm-up; ip link set gm-up up`);
  // Both end when their standard input closes.
  /** @type {import('node:child_process').SpawnOptions} */
  const quietly = { stdio: ['pipe', 'ignore', 'ignore'] };
  const hub = spawn('vde_switch', ['--hub', '--tap', 'gm-far', '--sock', folder], quietly);
  await sleep(500);
  const filter = spawn('wirefilter', ['-v', `${folder}:tap://gm-near`, '-d', String(milliseconds)], quietly);
  await sleep(500);
  return () => [filter, hub].forEach((child) => child.kill());
}
