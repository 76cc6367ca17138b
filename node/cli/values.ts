import { InvalidArgumentError } from 'commander';
import { messageOf } from '../../shared/base/errors.ts';
import type { Shape } from '../../shared/base/tensor.ts';
import { parseCacheLevel, type CacheLevel } from '../../shared/data/cache/level.ts';
import { LOSS_NAMES } from '../../shared/model/losses/loss-names.ts';

/** Parsers for the values of flags. */
type Parser<T> = (text: string) => T;

function numberWhere(expected: string, accept: (value: number) => boolean): Parser<number> {
  return (text) => {
    const value = text.trim() === '' ? NaN : Number(text);
    if (!Number.isFinite(value) || !accept(value)) throw new InvalidArgumentError(`Give ${expected}.`);
    return value;
  };
}

export function wholeNumber(least: number, most = 2 ** 31 - 1): Parser<number> {
  const range = most === 2 ** 31 - 1 ? `of at least ${least}` : `from ${least} to ${most}`;
  return numberWhere(
    `a whole number ${range}`,
    (value) => Number.isInteger(value) && value >= least && value <= most,
  );
}

export const positiveNumber = numberWhere('a number above 0', (value) => value > 0);
export const amount = numberWhere('a number of at least 0', (value) => value >= 0);
export const fraction = numberWhere('a number from 0 to below 1', (value) => value >= 0 && value < 1);
export const names: Parser<string[]> = (text) =>
  text
    .split(',')
    .map((name) => name.trim())
    .filter(Boolean);
export const sizes: Parser<number[]> = (text) => names(text).map(wholeNumber(1, 65536));

export const shape: Parser<Shape> = (text) => {
  const lengths = text.split(/[x,]/).map(wholeNumber(1));
  if (lengths.length < 2 || lengths.length > 3)
    throw new InvalidArgumentError('Give height and width, and perhaps channels, as in 28x28.');
  return lengths;
};

export const cacheLevel: Parser<CacheLevel> = (text) => {
  try {
    return parseCacheLevel(text);
  } catch (error) {
    throw new InvalidArgumentError(messageOf(error));
  }
};

export const publicUrl: Parser<URL> = (text) => {
  if (!/^https?:\/\//.test(text) || !URL.canParse(text))
    throw new InvalidArgumentError('Give an address that starts with https:// or http://.');
  const url = new URL(text);
  if (!url.pathname.endsWith('/')) url.pathname += '/';
  return url;
};

export interface IceServerFlag {
  readonly urls: string;
  readonly username?: string;
  readonly credential?: string;
}

/** `stun:host:port`, or `turn:user:password@host:port`. The flag may be repeated. */
export function iceServers(text: string, earlier: readonly IceServerFlag[] = []): IceServerFlag[] {
  const parts = /^(stun|turns?):(?:([^:@]+):(.+)@)?([^@\s/]+)$/.exec(text) as (string | undefined)[] | null;
  const [, scheme, username, credential, address] = parts ?? [];
  if (!scheme || !address || (scheme === 'stun') === Boolean(username)) {
    throw new InvalidArgumentError('Give stun:HOST:PORT or turn:USER:PASSWORD@HOST:PORT.');
  }
  return [...earlier, { urls: `${scheme}:${address}`, username, credential }];
}

export function loss(text: string): string {
  if (/\.onnx$/i.test(text) || LOSS_NAMES.some((name) => name === text)) return text;
  throw new InvalidArgumentError(`Allowed choices are ${LOSS_NAMES.join(', ')}, or an .onnx file.`);
}

export function properties(
  text: string,
  earlier: readonly (readonly [string, string])[] = [],
): (readonly [string, string])[] {
  const at = text.indexOf('=');
  if (at < 1) throw new InvalidArgumentError('Give a key, = and a value.');
  return [...earlier, [text.slice(0, at), text.slice(at + 1)]];
}
