import { readdirSync, readFileSync } from 'node:fs';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { extname, sep } from 'node:path';
import { gzipSync } from 'node:zlib';
import { packageFile } from '../package-files.ts';
import { Refusal } from './access.ts';

const TYPES = new Map([
  ['.html', 'text/html; charset=utf-8'],
  ['.js', 'text/javascript; charset=utf-8'],
  ['.css', 'text/css; charset=utf-8'],
  ['.svg', 'image/svg+xml'],
]);

export const SAFE_HEADERS = {
  'Cache-Control': 'no-store',
  'Content-Security-Policy':
    "default-src 'self'; script-src 'self' 'wasm-unsafe-eval'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  // These two isolate the page, which gives it the shared memory that threads need.
  'Cross-Origin-Opener-Policy': 'same-origin',
  'Cross-Origin-Embedder-Policy': 'require-corp',
  // The token is in the address.
  'Referrer-Policy': 'no-referrer',
  'X-Content-Type-Options': 'nosniff',
};

/** Only assets are used again: a rebuild changes `index.html`, and not its name. */
const gzipped = new Map<string, Buffer>();

/** A route is looked up among the built files. It never becomes a path by itself. */
export function servePage(route: string, request: IncomingMessage, response: ServerResponse): void {
  const files = readdirSync(packageFile('dist', 'web'), { recursive: true, encoding: 'utf8' });
  const file = files.find((known) => known.replaceAll(sep, '/') === (route || 'index.html'));
  const type = TYPES.get(extname(file ?? ''));
  if (file === undefined || type === undefined)
    throw new Refusal(404, 'there is no such page; check the link.');
  // The names of assets hold a hash of their contents.
  const cache = route.startsWith('assets/') ? { 'Cache-Control': 'private, max-age=86400, immutable' } : {};
  // A thread has a policy of its own. Only this one may load a job's code, and it too can reach no other host.
  const code = route.startsWith('assets/rank-thread-') && {
    'Content-Security-Policy': "default-src 'self'; script-src 'self' blob: 'wasm-unsafe-eval'",
  };
  const read = (): Buffer => readFileSync(packageFile('dist', 'web', file));
  const gzip = /\bgzip\b/.test(String(request.headers['accept-encoding']));
  if (gzip && !(route.startsWith('assets/') && gzipped.has(file))) gzipped.set(file, gzipSync(read()));
  const encoding = { Vary: 'Accept-Encoding', ...(gzip && { 'Content-Encoding': 'gzip' }) };
  response
    .writeHead(200, { ...SAFE_HEADERS, ...cache, ...code, ...encoding, 'Content-Type': type })
    .end(gzip ? gzipped.get(file) : read());
}
