/** What a user is told when other devices may not get through. */
import type { LanAddress } from '../coordinator/lan-addresses.ts';

/** Long enough to pick up a phone and scan the code. */
export const ARRIVAL_SECONDS = 30;

/** Why the best address that this machine has is not a good one, if it is not. */
export function addressAdvice(best?: LanAddress): string | undefined {
  if (!best)
    return 'This machine is on no network, so the link works only here; connect it, and start again.';
  if (best.kind === 'network') return undefined;
  if (best.kind === 'WSL')
    return 'This is an address inside WSL, which other devices cannot reach; run gradmesh in Windows itself, or set networkingMode=mirrored in .wslconfig.';
  return `This machine has only a ${best.kind} address, on ${best.name}, which other devices may not reach; connect it to their network, and start again.`;
}

export function firewallAdvice(platform: NodeJS.Platform, port: number, hasOtherLinks: boolean): string {
  const remedies: Partial<Record<NodeJS.Platform, string>> = {
    win32: "allow Node.js in Windows Defender Firewall, for this network's profile (private or public)",
    darwin: 'allow incoming connections for node under System Settings, Network, Firewall',
  };
  const remedy = remedies[platform] ?? `open TCP port ${port} in this machine's firewall (ufw or firewalld)`;
  const others = hasOtherLinks ? ', or try one of the other links' : '';
  return `No other device has connected yet. If one cannot open the link, ${remedy}${others}. Both must be on one network, and guest Wi-Fi often keeps its devices apart.`;
}
