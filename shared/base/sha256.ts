import { InputError } from './errors.ts';

/** Stored files carry this checksum. */
export async function sha256(bytes: Uint8Array): Promise<Uint8Array> {
  const { subtle } = crypto as Partial<Crypto>;
  if (!subtle)
    throw new InputError(
      'A page on plain HTTP cannot check a stored model; serve it over HTTPS, or from localhost.',
    );
  return new Uint8Array(await subtle.digest('SHA-256', bytes as Uint8Array<ArrayBuffer>));
}

export const hexOf = (bytes: Uint8Array): string =>
  Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join('');
