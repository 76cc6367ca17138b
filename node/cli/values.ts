/** Parsers for the values of flags, in the form that commander takes. */
import { InvalidArgumentError } from 'commander';
import { messageOf } from '../../shared/base/errors.ts';
import * as parsers from '../../shared/jobs/settings/parsers.ts';

/** With this error, commander names the flag and the text that it was given. */
export function argument<Value>(parse: parsers.Parser<Value>): parsers.Parser<Value> {
  return (text) => {
    try {
      return parse(text);
    } catch (error) {
      throw new InvalidArgumentError(messageOf(error));
    }
  };
}

export const wholeNumber = (least: number, most?: number): parsers.Parser<number> =>
  argument(parsers.wholeNumber(least, most));

export const publicUrl: parsers.Parser<URL> = (text) => {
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

export function properties(
  text: string,
  earlier: readonly (readonly [string, string])[] = [],
): (readonly [string, string])[] {
  const at = text.indexOf('=');
  if (at < 1) throw new InvalidArgumentError('Give a key, = and a value.');
  return [...earlier, [text.slice(0, at), text.slice(at + 1)]];
}
