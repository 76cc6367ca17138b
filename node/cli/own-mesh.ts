import { availableParallelism } from 'node:os';
import { renderANSI, renderUnicodeCompact } from 'uqr';
import { InputError } from '../../shared/base/errors.ts';
import type { JobQueue } from '../../shared/mesh/coordinator/job-queue.ts';
import { isLoopback } from '../client/ip-address.ts';
import {
  addressesOf,
  generateCertificate,
  readCertificate,
  type Certificate,
} from '../coordinator/address.ts';
import { LocalWorkers, type LocalWorkerEvents } from '../coordinator/local-workers.ts';
import { Coordinator } from '../coordinator/server.ts';
import type { MeshFlags } from './flags.ts';
import { addressAdvice, ARRIVAL_SECONDS, firewallAdvice } from './lan-advice.ts';
import type { Terminal } from './terminal.ts';

/** A coordinator in this process, with its local workers. */
export interface OwnMesh {
  readonly queue: JobQueue;
  /** Prints the links. */
  announce(): void;
  close(error?: string | null): Promise<void>;
}

function certificateFor(
  { cert, key, lan }: MeshFlags,
  addresses: readonly string[],
): Promise<Certificate> | undefined {
  if (cert !== undefined && key !== undefined) return readCertificate(cert, key);
  if ((cert ?? key) !== undefined) throw new InputError('--cert and --key belong together; give both.');
  return lan ? generateCertificate(addresses) : undefined;
}

function drawCode(link: string, terminal: Terminal): void {
  const render = terminal.isLive && !process.env.NO_COLOR ? renderANSI : renderUnicodeCompact;
  terminal.draw(render(link, { border: 2 }));
}

export async function startOwnMesh(
  flags: MeshFlags,
  terminal: Terminal,
  { standing, ...events }: Omit<LocalWorkerEvents, 'notice'> & { readonly standing: boolean },
): Promise<OwnMesh> {
  const { workers, backend, port, publicUrl, lan } = flags;
  const host = flags.host ?? (lan ? '0.0.0.0' : '127.0.0.1');
  const choices = addressesOf(host);
  const addresses = choices?.map(({ address }) => address) ?? [host];
  const certificate = await certificateFor(flags, addresses);
  const coordinator = new Coordinator({
    host,
    addresses,
    port,
    certificate,
    publicUrl,
    iceServers: flags.iceServer ?? [],
    standing,
    allowOrigin: flags.allowOrigin,
  });
  const links = await coordinator.start();
  const { join, admin, local } = links;
  // Behind a proxy, this machine's addresses and its firewall are not what others meet.
  const direct = !publicUrl && !isLoopback(host);
  const others = (direct && choices ? choices.slice(1) : []).map(({ name, kind }, index) => ({
    join: links.others[index],
    interface: name,
    kind,
  }));
  const adviseOnFirewall = (): void => {
    if (!coordinator.visited)
      terminal.notice(firewallAdvice(process.platform, links.port, others.length > 0));
  };
  let waiting: NodeJS.Timeout | undefined;
  const threads = flags.threads ?? Math.max(1, Math.floor(availableParallelism() / Math.max(workers, 1)));
  const settings = { link: local, localKey: coordinator.localKey, backend, threads };
  const locals = new LocalWorkers(workers, settings, { ...events, notice: (text) => terminal.notice(text) });
  let announced = false;
  return {
    queue: coordinator.queue,
    announce() {
      if (announced) return;
      announced = true;
      terminal.event({ event: 'listening', join, admin, ...(others.length > 0 && { others }) });
      if (!terminal.json) {
        terminal.table([
          ['Watch or join:', join],
          ['Admin link:', admin],
        ]);
        if (lan) drawCode(join, terminal);
        if (others.length > 0) {
          terminal.say("If a device cannot open that link, this machine's other addresses are:");
          terminal.table(others.map((other) => [`  ${other.interface} (${other.kind}):`, other.join]));
        }
      }
      const advice = direct && choices && addressAdvice(choices.at(0));
      if (advice) terminal.notice(advice);
      if (direct && addresses.length > 0) waiting = setTimeout(adviseOnFirewall, 1000 * ARRIVAL_SECONDS);
      if (lan && flags.cert === undefined)
        terminal.say('The certificate is self-signed, so a browser asks once before it opens the page.');
      if (!certificate && !isLoopback(host) && !publicUrl) {
        terminal.say(
          'This is plain HTTP: others on the network can read the links and the rows, and browsers get no WebGPU. --lan serves HTTPS.',
        );
      }
    },
    async close(error = null) {
      clearTimeout(waiting);
      coordinator.endPages();
      await locals.stop();
      await coordinator.close(error);
    },
  };
}
