import { describe, expect, test } from 'vitest';
import { addressAdvice, firewallAdvice } from '../../node/cli/lan-advice.ts';
import { lanAddresses } from '../../node/coordinator/lan-addresses.ts';

const CARD = '3c:a9:f4:12:34:56';
const NO_MAC = '00:00:00:00:00:00';

/** As `os.networkInterfaces` gives it, with a link-local IPv6 address before each IPv4 one. */
const tableOf = (rows) =>
  Object.fromEntries(
    rows.map(([name, address, mac = CARD]) => [
      name,
      [
        { address: 'fe80::1', family: 'IPv6', mac, internal: address === '127.0.0.1' },
        { address, family: address.includes(':') ? 'IPv6' : 'IPv4', mac, internal: address === '127.0.0.1' },
      ],
    ]),
  );

const routesOf = (...defaults) =>
  [
    'Iface\tDestination\tGateway \tFlags\tRefCnt\tUse\tMetric\tMask\t\tMTU\tWindow\tIRTT',
    ...defaults.map(
      ([name, metric]) => `${name}\t00000000\t0101A8C0\t0003\t0\t0\t${metric}\t00000000\t0\t0\t0`,
    ),
    '',
  ].join('\n');

const WINDOWS = [
  ['vEthernet (WSL (Hyper-V firewall))', '172.29.64.1', '00:15:5d:01:02:03', 'virtual'],
  ['vEthernet (Default Switch)', '192.168.208.1', '00:15:5d:04:05:06', 'virtual'],
  ['vEthernet (Lab)', '10.9.0.5', '00:15:5d:07:08:09', 'virtual'],
  ['Ethernet 2', '192.168.56.1', '0a:00:27:00:00:0c', 'virtual'],
  ['VMware Network Adapter VMnet8', '192.168.80.1', '00:50:56:c0:00:08', 'virtual'],
  ['Ethernet 3', '10.20.30.40', '00:05:9a:3c:7a:00', 'VPN'],
  ['LAN-Verbindung', '10.8.0.6', '00:ff:12:34:56:78', 'VPN'],
  ['office', '10.6.0.2', NO_MAC, 'VPN'],
  ['Tailscale', '100.101.102.103', NO_MAC, 'VPN'],
  ['ZeroTier One [8056c2e21c000001]', '10.147.17.5', '02:11:22:33:44:55', 'VPN'],
  ['Ethernet', '169.254.7.9', CARD, 'self-assigned'],
  ['Local Area Connection* 10', '192.168.137.1', CARD, 'network'],
];
const MACOS = [
  ['utun4', '100.90.1.2', NO_MAC, 'VPN'],
  ['ipsec0', '10.3.0.7', NO_MAC, 'VPN'],
  ['bridge100', '192.168.64.1', '3e:22:fb:00:00:64', 'virtual'],
  ['vnic0', '10.211.55.2', '00:1c:42:00:00:08', 'virtual'],
  ['en7', '169.254.33.4', CARD, 'self-assigned'],
];
const LINUX = [
  ['docker0', '172.17.0.1', '02:42:11:22:33:44', 'virtual'],
  ['br-0123456789ab', '172.18.0.1', '02:42:55:66:77:88', 'virtual'],
  ['virbr0', '192.168.122.1', '52:54:00:01:02:03', 'virtual'],
  ['lxdbr0', '10.44.1.1', '00:16:3e:01:02:03', 'virtual'],
  ['wg0', '10.0.0.2', NO_MAC, 'VPN'],
  ['tailscale0', '100.64.0.9', NO_MAC, 'VPN'],
];

describe.each([
  ['Windows on Wi-Fi', WINDOWS, ['WLAN', '192.168.1.23']],
  ['Windows with its card in a Hyper-V switch', WINDOWS, ['vEthernet (External)', '172.20.1.23']],
  ['Windows as a guest of Hyper-V', WINDOWS, ['Ethernet 4', '10.1.1.23', '00:15:5d:aa:bb:cc']],
  ['macOS', MACOS, ['en0', '172.20.10.2']],
  ['Linux', LINUX, ['wlp2s0', '100.70.3.23']],
  ['Linux with its card in a bridge', LINUX, ['br-lan', '192.168.1.23']],
])('%s', (_, others, card) => {
  test('offers the real network wherever the table has it, and names the kind of each other one', () => {
    for (let at = 0; at <= others.length; at++) {
      const rows = [['lo', '127.0.0.1', NO_MAC], ...others.toSpliced(at, 0, card)];
      const [best, ...rest] = lanAddresses(false, { interfaces: tableOf(rows) });
      expect(best).toEqual({ name: card[0], address: card[1], kind: 'network' });
      expect(addressAdvice(best)).toBeUndefined();
      expect(rest.map(({ name, kind }) => [name, kind]).sort()).toEqual(
        others.map(([name, , , kind]) => [name, kind]).sort(),
      );
    }
  });
});

test('among real networks the default route decides, but not for a VPN that has taken it', () => {
  const interfaces = tableOf([
    ['tun0', '10.8.0.2', NO_MAC],
    ['eno1', '10.5.0.2'],
    ['wlan0', '192.168.1.5'],
    ['eno2', '192.168.1.6'],
  ]);
  const routes = routesOf(['wlan0', 600], ['tun0', 50], ['eno2', 100]);
  expect(lanAddresses(false, { interfaces, routes }).map(({ name }) => name)).toEqual([
    'eno2',
    'wlan0',
    'eno1',
    'tun0',
  ]);
});

test('IPv6 is offered only by a server that listens on it', () => {
  const interfaces = tableOf([['eth0', '2001:db8::5']]);
  expect(lanAddresses(false, { interfaces })).toEqual([]);
  expect(lanAddresses(true, { interfaces }).map(({ address }) => address)).toEqual(['2001:db8::5']);
});

test('a machine with no good address says why', () => {
  const adviceFor = (row, kernel) =>
    addressAdvice(lanAddresses(false, { interfaces: tableOf([row]), kernel })[0]);
  const wsl = '5.15.167.4-microsoft-standard-WSL2';
  expect(adviceFor(['eth0', '172.29.70.5', '00:15:5d:01:02:03'], wsl)).toMatch(/inside WSL.*mirrored/);
  expect(adviceFor(['eth0', '192.168.1.23'], wsl)).toBeUndefined();
  expect(adviceFor(['utun4', '10.3.0.7', NO_MAC])).toMatch(/only a VPN address, on utun4/);
  expect(adviceFor(['lo', '127.0.0.1'])).toMatch(/on no network/);
});

test("the advice names each system's own firewall", () => {
  expect(firewallAdvice('win32', 7000, true)).toMatch(/Windows Defender Firewall.*other links/);
  expect(firewallAdvice('darwin', 7000, false)).toMatch(/System Settings/);
  expect(firewallAdvice('linux', 7000, false)).toMatch(/TCP port 7000/);
});
