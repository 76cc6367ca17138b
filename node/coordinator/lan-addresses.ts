/** Which of this machine's addresses other devices can reach. It is read from tables, and no packet is sent. */
import { readFileSync } from 'node:fs';
import { networkInterfaces, release, type NetworkInterfaceInfo } from 'node:os';

/** The best first. A VPN reaches at least its own workers, and a virtual network only this machine's guests. */
const KINDS = ['network', 'VPN', 'self-assigned', 'virtual', 'WSL'] as const;

export interface LanAddress {
  readonly address: string;
  /** The interface's name. */
  readonly name: string;
  readonly kind: (typeof KINDS)[number];
}

/** What the system says about its network. */
export interface NetworkTables {
  readonly interfaces: NodeJS.Dict<readonly NetworkInterfaceInfo[]>;
  /** The text of Linux's /proc/net/route. Other systems have none. */
  readonly routes?: string;
  readonly kernel?: string;
}

const VIRTUAL_NAME =
  /^(docker|br-[0-9a-f]{12}|virbr|vmnet|vmenet|vboxnet|vnic|veth(?!ernet)|lx[cd]br|incusbr|mpqemubr|podman|cni|flannel|cali|cilium|kube-|bridge1\d\d|awdl|llw|anpi)|^vEthernet \((WSL|Default Switch|nat|Docker)|VirtualBox|VMware|Loopback|Bluetooth/i;
/** The host's ends of VirtualBox's and VMware's networks. Windows calls them plain "Ethernet 2". */
const VIRTUAL_MAC = /^(0a:00:27|00:50:56:c0)/;
const VPN_NAME =
  /^(u?tun|tap|wg|ppp|ipsec|zt|feth|gpd|cscotun|nebula)|vpn|tailscale|zerotier|wireguard|wintun|nordlynx|mullvad|proton|hamachi|cloudflare/i;
/** A tunnel has no MAC address. The others are of TAP-Windows, Cisco, GlobalProtect and Fortinet. */
const VPN_MAC = /^(00:00:00:00:00:00|00:ff|00:05:9a|02:50:41|00:09:0f)/;
const HYPER_V_MAC = /^00:15:5d/;

function kindOf(name: string, { address, mac }: NetworkInterfaceInfo, kernel: string): LanAddress['kind'] {
  const hyperV = HYPER_V_MAC.test(mac);
  if (hyperV && /microsoft/i.test(kernel)) return 'WSL';
  // A switch that is bound to a real card has that card's MAC address.
  if (VIRTUAL_NAME.test(name) || VIRTUAL_MAC.test(mac) || (hyperV && name.startsWith('vEthernet')))
    return 'virtual';
  if (VPN_NAME.test(name) || VPN_MAC.test(mac)) return 'VPN';
  return address.startsWith('169.254.') ? 'self-assigned' : 'network';
}

/** The interfaces that have a default route, the preferred one first. */
function defaultInterfaces(routes: string): string[] {
  return routes
    .split('\n')
    .map((line) => line.trim().split(/\s+/))
    .filter((fields) => fields[1] === '00000000' && fields[7] === '00000000')
    .sort((a, b) => Number(a[6]) - Number(b[6]))
    .map(([name]) => name);
}

function systemTables(): NetworkTables {
  let routes: string | undefined;
  try {
    routes = readFileSync('/proc/net/route', 'utf8');
  } catch {
    // The names and the addresses then decide alone.
  }
  return { interfaces: networkInterfaces(), routes, kernel: release() };
}

/** The addresses that are not loopback, the one most likely to be reached first. IPv6 is left out by default. */
export function lanAddresses(withIpv6 = false, tables = systemTables()): LanAddress[] {
  const { interfaces, routes = '', kernel = '' } = tables;
  const routed = defaultInterfaces(routes);
  const found = Object.entries(interfaces).flatMap(([name, entries = []]) =>
    entries
      .filter(
        ({ internal, family, address }) =>
          !internal && (family === 'IPv4' || (withIpv6 && !address.startsWith('fe80'))),
      )
      .map((entry) => ({ address: entry.address, name, kind: kindOf(name, entry, kernel) })),
  );
  const route = ({ name }: LanAddress): number =>
    routed.includes(name) ? routed.indexOf(name) : routed.length;
  const isIpv6 = ({ address }: LanAddress): number => Number(address.includes(':'));
  // A machine that has the first address of a network has most likely made that network itself.
  const isGateway = ({ address }: LanAddress): number => Number(address.endsWith('.1'));
  return found.sort(
    (a, b) =>
      KINDS.indexOf(a.kind) - KINDS.indexOf(b.kind) ||
      isIpv6(a) - isIpv6(b) ||
      route(a) - route(b) ||
      isGateway(a) - isGateway(b),
  );
}
