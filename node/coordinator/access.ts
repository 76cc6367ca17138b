import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { isIP } from 'node:net';
import { hostname } from 'node:os';
import { InputError } from '../../shared/base/errors.ts';

/** A request that is turned away, with the sentence that says why. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    sentence: string,
  ) {
    super(`gradmesh: ${sentence}\n`);
  }
}

export interface Caller {
  readonly admin: boolean;
  /** The path after the token; missing if not even a slash follows it. */
  readonly route?: string;
  readonly token: string;
  readonly query: URLSearchParams;
}

export function newSecret(): string {
  return randomBytes(16).toString('hex');
}

export function sameSecret(a: string, b: string): boolean {
  const digest = (text: string): Buffer => createHash('sha256').update(text).digest();
  return timingSafeEqual(digest(a), digest(b));
}

/** A fixed token lets workers find their way back to a coordinator that was restarted. */
function tokenFrom(variable: string): string {
  const token = process.env[variable] ?? newSecret();
  if (/^[\w-]{16,128}$/.test(token)) return token;
  throw new InputError(
    `${variable} is not 16 to 128 letters, digits, dashes and underscores; change or unset it.`,
  );
}

/** Decides who may come in. Every route lies under a token, so nothing is served without one. */
export class Access {
  readonly joinToken = tokenFrom('GRADMESH_JOIN_TOKEN');
  readonly adminToken = tokenFrom('GRADMESH_ADMIN_TOKEN');
  private readonly names: string[];

  constructor(
    host: string,
    private readonly publicUrl?: URL,
    private readonly allowOrigin?: URL,
  ) {
    if (this.joinToken === this.adminToken)
      throw new InputError('The join token and the admin token are the same; change one.');
    this.names = ['localhost', host, hostname(), `${hostname()}.local`, publicUrl?.hostname ?? host].map(
      (name) => name.toLowerCase(),
    );
  }

  admit({ headers, url = '' }: IncomingMessage): Caller {
    const host = URL.canParse(`http://${headers.host ?? ''}`)
      ? new URL(`http://${headers.host ?? ''}`).hostname
      : '';
    // An unknown name may be a stranger's, pointed at this address to get round the browser's rules.
    if (isIP(host.replace(/^\[|\]$/g, '')) === 0 && !this.names.includes(host)) {
      throw new Refusal(
        403,
        'it does not go by that host name; use its address, or start it with --public-url.',
      );
    }
    const { origin } = headers;
    const ownOrigins = [
      `http://${headers.host ?? ''}`,
      `https://${headers.host ?? ''}`,
      this.publicUrl?.origin,
      this.allowOrigin?.origin,
    ];
    if (origin !== undefined && !ownOrigins.includes(origin))
      throw new Refusal(403, 'pages of other sites may not use it; open the link itself.');

    const [path, query] = url.split('?', 2);
    // A reverse proxy may pass its prefix on, or strip it.
    const prefix = this.publicUrl && path.startsWith(this.publicUrl.pathname) ? this.publicUrl.pathname : '/';
    const [token, ...rest] = path.slice(prefix.length).split('/');
    const admin = sameSecret(token, this.adminToken);
    if (!admin && !sameSecret(token, this.joinToken)) {
      throw new Refusal(
        403,
        'the token in the link is wrong or missing; copy the whole link that the coordinator printed.',
      );
    }
    return {
      admin,
      token,
      route: rest.length > 0 ? rest.join('/') : undefined,
      query: new URLSearchParams(query),
    };
  }
}

export function requireAdmin({ admin }: Caller): void {
  if (!admin) throw new Refusal(403, 'this needs the admin link, and that is the join link.');
}
