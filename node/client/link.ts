import { createHash } from 'node:crypto';
import { Agent, type RequestOptions } from 'node:https';
import type { Duplex } from 'node:stream';
import { connect } from 'node:tls';
import { causeOf, InputError, JobError } from '../../shared/base/errors.ts';

/** The fragment of a link that names the coordinator's certificate. */
export const PIN = '#sha256=';

export function pinOf(certificate: Uint8Array): string {
  return createHash('sha256').update(certificate).digest('base64url');
}

/** Trusts one certificate, and hands over the socket only then: the token never reaches an impostor. */
class PinningAgent extends Agent {
  constructor(private readonly pin: string) {
    super();
  }

  override createConnection(
    { host, port }: RequestOptions,
    done?: (error: Error | null, socket: Duplex) => void,
  ): undefined {
    const socket = connect({ host: host ?? undefined, port: Number(port), rejectUnauthorized: false });
    const fail = (error: Error): void => done?.(error, socket.destroy());
    socket.once('error', fail).setTimeout(10_000, () => fail(new Error('the TLS handshake timed out')));
    socket.once('secureConnect', () => {
      socket.off('error', fail).setTimeout(0);
      if (pinOf(socket.getPeerCertificate().raw) === this.pin) done?.(null, socket);
      else
        fail(
          new InputError(
            "The coordinator's certificate is not the one that the link names; ask for a fresh link.",
          ),
        );
    });
    return undefined;
  }
}

/** Without a pin, the usual certificate authorities decide. */
export function agentFor(link: URL): Agent | undefined {
  return link.protocol === 'https:' && link.hash.startsWith(PIN)
    ? new PinningAgent(link.hash.slice(PIN.length))
    : undefined;
}

/** The coordinator words its own refusals. */
export function refusal(link: URL, status: number | undefined, body: string): Error {
  const ours = /^gradmesh: (.{1,300})/.exec(body)?.[1];
  if (ours === undefined)
    return new JobError(
      `${link.origin} answered with status ${status ?? 0}, and is no coordinator; check the link.`,
    );
  return new (status === 503 ? JobError : InputError)(`The coordinator at ${link.host} refused: ${ours}`);
}

export function unreachable(link: URL, error: unknown): Error {
  if (error instanceof InputError) return error;
  return new JobError(
    `No coordinator answers at ${link.host} (${causeOf(error)}); check that it runs, and that the link is right.`,
  );
}
