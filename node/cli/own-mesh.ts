import { availableParallelism } from 'node:os';
import { renderANSI, renderUnicodeCompact } from 'uqr';
import type { JobQueue } from '../../shared/coordinator/job-queue.ts';
import { InputError } from '../../shared/errors.ts';
import {
  generateCertificate,
  isLoopback,
  reachableAddress,
  readCertificate,
  type Certificate,
} from '../coordinator/address.ts';
import { LocalWorkers, type LocalWorkerEvents } from '../coordinator/local-workers.ts';
import { Coordinator } from '../coordinator/server.ts';
import type { MeshFlags } from './flags.ts';
import type { Terminal } from './terminal.ts';

/** A coordinator in this process, with its local workers. */
export interface OwnMesh {
  readonly queue: JobQueue;
  /** Prints the links. */
  announce(): void;
  close(error?: string | null): Promise<void>;
}

function certificateFor({ cert, key, lan }: MeshFlags, host: string): Promise<Certificate> | undefined {
  if (cert !== undefined && key !== undefined) return readCertificate(cert, key);
  if ((cert ?? key) !== undefined) throw new InputError('--cert and --key belong together; give both.');
  return lan ? generateCertificate(reachableAddress(host)) : undefined;
}

export async function startOwnMesh(
  flags: MeshFlags,
  terminal: Terminal,
  { standing, ...events }: Omit<LocalWorkerEvents, 'notice'> & { readonly standing: boolean },
): Promise<OwnMesh> {
  const { workers, backend, port, publicUrl, lan } = flags;
  const host = flags.host ?? (lan ? '0.0.0.0' : '127.0.0.1');
  const certificate = await certificateFor(flags, host);
  const coordinator = new Coordinator({
    host,
    port,
    certificate,
    publicUrl,
    iceServers: flags.iceServer ?? [],
    standing,
    allowOrigin: flags.allowOrigin,
  });
  const { join, admin, local } = await coordinator.start();
  const threads = flags.threads ?? Math.max(1, Math.floor(availableParallelism() / Math.max(workers, 1)));
  const settings = { link: local, localKey: coordinator.localKey, backend, threads };
  const locals = new LocalWorkers(workers, settings, { ...events, notice: (text) => terminal.notice(text) });
  let announced = false;
  return {
    queue: coordinator.queue,
    announce() {
      if (announced) return;
      announced = true;
      terminal.event({ event: 'listening', join, admin });
      if (!terminal.json) {
        terminal.table([
          ['Watch or join:', join],
          ['Admin link:', admin],
        ]);
        const code = lan
          ? (terminal.isLive && !process.env.NO_COLOR ? renderANSI : renderUnicodeCompact)(join, {
              border: 2,
            })
          : '';
        if (lan) terminal.draw(code);
      }
      if (lan && flags.cert === undefined)
        terminal.say('The certificate is self-signed, so a browser asks once before it opens the page.');
      if (!certificate && !isLoopback(host) && !publicUrl) {
        terminal.say(
          'This is plain HTTP: others on the network can read the links and the rows, and browsers get no WebGPU. --lan serves HTTPS.',
        );
      }
    },
    async close(error = null) {
      coordinator.endPages();
      await locals.stop();
      await coordinator.close(error);
    },
  };
}
