/** Finds the encoding of text that is not valid UTF-8, and decodes it. */
import { concatBytes } from '../../base/bytes.ts';
import { InputError, quote, setting } from '../../base/errors.ts';

const WESTERN = 'Windows-1252';
/** The detector's names, each with the label that `TextDecoder` and `--encoding` take. */
const CANDIDATES = new Map([
  ['windows-1252', WESTERN],
  ['windows-1251', 'Windows-1251'],
  ['gb18030', 'GBK'],
  ['cp932', 'Shift_JIS'],
  ['cp949', 'EUC-KR'],
  ['big5', 'Big5'],
  ['euc-jp', 'EUC-JP'],
  ['koi8-r', 'KOI8-R'],
  ['windows-1250', 'Windows-1250'],
  ['windows-1253', 'Windows-1253'],
  ['windows-1254', 'Windows-1254'],
  ['windows-1255', 'Windows-1255'],
  ['windows-1256', 'Windows-1256'],
  ['cp874', 'Windows-874'],
]);
/** The detector's scores are small for a few words, so the lead over the next candidate counts most. */
const SURE = { score: 0.015, lead: 2 };
const SAMPLE_WORDS = 5000;

/** No byte of a character of two bytes is below `0`, so such a byte ends a word in every candidate. */
const WORDS = /[0-:<-\uffff]+ ?/g;
const PUNCTUATION = /[\u00a0\u00ad€£¥¢“”„‘’«»–—…•·°±×÷§©®™´²³¼½¾µºª]/g;
const NOT_WESTERN =
  /[\x80-\x9fƒ‡ˆ‚¤¦¨¬¯¸]|[^\0-\x7f]{4}|[a-zà-ÿ][¿¡¶][a-zà-ÿ]|^[^a-z]*?([^\0-\x7f])(?!\1)[^\0-\x7f][^a-z]*$/i;
const MISPLACED_SIGNS = /[a-z][£¥³¹¾±][a-z]|([^\0-\x7f])(?!\1)[^\0-\x7f\u00a0]{3}/i;

/** Streaming avoids a shortcut in some Node versions that decodes Windows-1252 as Latin-1. */
const westernText = (bytes: Uint8Array): string => new TextDecoder(WESTERN).decode(bytes, { stream: true });
const WESTERN_CHARACTERS = westernText(Uint8Array.from({ length: 256 }, (_, byte) => byte));
const bytesOfWestern = (text: string): Uint8Array =>
  Uint8Array.from(text, (character) => WESTERN_CHARACTERS.indexOf(character));

/** Throws an `InputError` if `label` names no encoding. */
export async function decoderFor(label: string): Promise<Pick<TextDecoder, 'encoding' | 'decode'>> {
  let decoder: TextDecoder;
  try {
    decoder = new TextDecoder(label.replace(/^cp-?932$/i, 'shift_jis').replace(/^cp-?949$/i, 'euc-kr'));
  } catch {
    throw new InputError(
      `${quote(label)} is not an encoding; give ${setting('--encoding')} one such as windows-1250.`,
    );
  }
  // Node's decoder garbles the syllables that Windows added to EUC-KR.
  if (decoder.encoding !== 'euc-kr') return decoder;
  return new (await import('@exodus/bytes/encoding.js')).TextDecoder('euc-kr');
}

/** The length of the UTF-8 character that starts at a byte above 127, or 0 if none does. */
function characterLength(bytes: Uint8Array, at: number): number {
  const lead = bytes[at];
  if (lead < 0xc2 || lead > 0xf4) return 0;
  const length = lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
  for (let next = 1; next < length; next++) if ((bytes[at + next] & 0xc0) !== 0x80) return 0;
  const second = bytes[at + 1];
  const overlong = (lead === 0xe0 && second < 0xa0) || (lead === 0xf0 && second < 0x90);
  const notUnicode = (lead === 0xed && second > 0x9f) || (lead === 0xf4 && second > 0x8f);
  return overlong || notUnicode ? 0 : length;
}

/** Valid UTF-8. A byte that is not becomes its character in Windows-1252, where most strays come from. */
export function repairUtf8(bytes: Uint8Array, valid: boolean): Uint8Array {
  if (valid) return bytes;
  const encoder = new TextEncoder();
  const repaired = new Uint8Array(3 * bytes.length);
  let end = 0;
  for (let at = 0; at < bytes.length;) {
    const length = bytes[at] < 0x80 ? 1 : characterLength(bytes, at);
    if (length === 0)
      end += encoder.encodeInto(WESTERN_CHARACTERS[bytes[at++]], repaired.subarray(end)).written;
    for (let count = 0; count < length; count++) repaired[end++] = bytes[at++];
  }
  return repaired.slice(0, end);
}

/** The different words that are not ASCII, one character a byte. Digits and English would drown them. */
async function wordsIn(pieces: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): Promise<string[]> {
  const words = new Set<string>();
  let rest = '';
  for await (const piece of pieces) {
    const text = rest + westernText(piece);
    const end = Math.max(text.lastIndexOf('\n'), text.lastIndexOf('\r')) + 1 || text.length;
    rest = text.slice(end);
    for (const [word] of text.slice(0, end).matchAll(WORDS))
      if (/[^\0-\x7f]/.test(word)) words.add(word.slice(0, 200));
    if (words.size >= SAMPLE_WORDS) return [...words];
  }
  const last = (rest.match(WORDS) ?? []).filter((word) => /[^\0-\x7f]/.test(word));
  return [...words, ...last.map((word) => word.slice(0, 200))];
}

/** Other encodings form a UTF-8 character by chance, but seldom a whole word. */
function isMostlyUtf8(words: readonly string[]): boolean {
  const decoder = new TextDecoder();
  let valid = 0;
  let broken = 0;
  for (const word of words) {
    const text = decoder.decode(bytesOfWestern(word));
    const strays = text.split('\ufffd').length - 1;
    broken += strays;
    // In Windows-1252, the end of „Gruß“ is valid UTF-8, but for a letter of another script.
    if (strays === 0 && !/[a-z][\u0250-\u1dff] ?$/i.test(text))
      valid += text.replace(/[\0-\x7f]/g, '').length;
    // One stray letter leaves the rest of its word sound.
    else if (strays === 1) valid += text.replace(/[^\u00c0-\u00ff]/g, '').length;
  }
  return valid >= broken;
}

/** Western words have a few accents among plain letters. Other scripts become runs of accents and signs. */
function looksWestern(words: readonly string[]): boolean {
  const odd = words.filter(
    (word) => NOT_WESTERN.test(word.replace(PUNCTUATION, '')) || MISPLACED_SIGNS.test(word),
  );
  return 4 * odd.length <= words.length;
}

/** The share of the text's letters beyond ASCII that match, when it is read in that encoding. */
function shareOf(letters: RegExp, encoding: string, sample: Uint8Array): number {
  const text = new TextDecoder(encoding).decode(sample).replace(/[\0-\x7f]/g, '');
  return text.includes('\ufffd') ? 0 : (text.match(letters)?.length ?? 0) / text.length;
}

/** The detector's answer, if it is sure. */
async function likeliest(sample: Uint8Array): Promise<string | undefined> {
  const { detectAll } = await import('jschardet');
  const ranked = detectAll(sample, { minimumThreshold: 0, detectEncodings: [...CANDIDATES.keys()] });
  const best = CANDIDATES.get(ranked.at(0)?.encoding?.toLowerCase() ?? '');
  // The detector names Windows-1252 alone when nothing fits.
  if (best === WESTERN) return ranked.length > 1 && ranked[0].confidence > 0 ? best : undefined;
  const needed = Math.max(SURE.score, SURE.lead * (ranked.at(1)?.confidence ?? 0));
  if (best === undefined || ranked[0].confidence < needed) return undefined;
  // Korean is valid as Chinese too, but five different Chinese characters are seldom all valid as Hangul.
  const syllables = new Set(new TextDecoder('euc-kr').decode(sample).match(/[가-힣]/g));
  const mayBeKorean = syllables.size >= 5 && shareOf(/[가-힣]/g, 'euc-kr', sample) === 1;
  return mayBeKorean && ['GBK', 'EUC-JP', 'Big5'].includes(best) ? undefined : best;
}

/** The label of the text's encoding, which is `UTF-8` if only a few bytes are not. Throws where it is unsure. */
export async function detectEncoding(
  source: string,
  pieces: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
): Promise<string> {
  const words = await wordsIn(pieces);
  if (isMostlyUtf8(words)) return 'UTF-8';
  if (looksWestern(words)) return WESTERN;
  // The detector rules out East Asian text that is long for its few characters, so a repeated part counts once.
  const sample = concatBytes(
    words.map((word) =>
      bytesOfWestern(`${word.replace(/^(.{4,}?)\1+/, '$1')}${word.endsWith(' ') ? '' : '\n'}`),
    ),
  );
  // It does so for kana too, whose bytes no other candidate uses much.
  const found = shareOf(/[ぁ-ヶ]/g, 'shift_jis', sample) >= 1 / 3 ? 'Shift_JIS' : await likeliest(sample);
  if (found !== undefined) return found;
  throw new InputError(
    `${quote(source)} is not UTF-8, and its words do not show which encoding it has; give ${setting('--encoding')}, such as windows-1251, windows-1252, gbk, shift_jis or euc-kr.`,
  );
}

/** What the user is told of a detected encoding. */
export function encodingNotice(source: string, encoding: string): string {
  const found =
    encoding === 'UTF-8'
      ? `is UTF-8 but for a few bytes, which were read as ${WESTERN}`
      : `is not UTF-8, and was read as ${encoding}`;
  return `${quote(source)} ${found}. If its letters look wrong, give ${setting('--encoding')}.`;
}

/** Makes UTF-8 of a block of whole lines. `valid` says whether it is UTF-8 already. */
export type Recoder = (block: Uint8Array, valid: boolean) => Promise<Uint8Array> | Uint8Array;

/** For bytes that can be read only once. The first block that is not UTF-8 settles the encoding. */
export function detectingRecoder(source: string, notice: (text: string) => void): Recoder {
  let encoding: string | undefined;
  let sawUtf8 = false;
  return async (block, valid) => {
    if (encoding === undefined && valid) {
      sawUtf8 ||= new TextDecoder().decode(block).length < block.length;
      return block;
    }
    if (encoding === undefined) {
      encoding = await detectEncoding(source, [block]);
      if (sawUtf8 && encoding === WESTERN) encoding = 'UTF-8';
      if (sawUtf8 && encoding !== 'UTF-8')
        throw new InputError(
          `${quote(source)} began as UTF-8 and goes on in another encoding; send one only.`,
        );
      notice(encodingNotice(source, encoding));
    }
    // What looked like Windows-1252 may have been one stray byte, ahead of the first UTF-8.
    const isUtf8 =
      encoding === WESTERN ? valid || isMostlyUtf8(await wordsIn([block])) : encoding === 'UTF-8';
    if (isUtf8) return repairUtf8(block, valid);
    return new TextEncoder().encode((await decoderFor(encoding)).decode(block, { stream: true }));
  };
}
