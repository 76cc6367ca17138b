import { isMissing } from '../frame/number-text.ts';
import type { DateOrder } from '../frame/read-options.ts';

export interface ParsedDate {
  /** Since 1970. A time without a zone counts as UTC. */
  readonly milliseconds: number;
  readonly hasTime: boolean;
  readonly zoned: boolean;
  /** What the text shows of the order of day and month, if it could have either first. */
  readonly order?: DateOrder | 'either';
}

const MONTHS = 'january february march april may june july august september october november december'.split(
  ' ',
);
const TIME = String.raw`(?:(?:T|,? +)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?([AP]M)? ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?)?$`;
/** Each has three parts in the order that its name gives. `ab` is day and month, or month and day. */
const FORMS = (
  [
    ['ymd', String.raw`(\d{4})[-/.](\d\d?)[-/.](\d\d?)`],
    ['dmy', String.raw`(\d\d?)\. ?(\d\d?)\. ?(\d{4})`],
    ['dmy', String.raw`(\d\d)\.(\d\d)\.(\d\d)`],
    ['aby', String.raw`(\d\d?)/(\d\d?)/(\d{4}|\d\d)`],
    ['aby', String.raw`(\d\d?)-(\d\d?)-(\d{4})`],
    ['dmy', String.raw`(\d\d?)\.?[ -]([a-z]{3,9})\.?,?[ -](\d{4}|\d\d)`],
    ['mdy', String.raw`([a-z]{3,9})\.? (\d\d?)(?:st|nd|rd|th)?,? (\d{4})`],
  ] as const
).map(([parts, date]) => [parts, new RegExp(`^${date}${TIME}`, 'i')] as const);

function monthOf(text: string): number {
  return /^\d/.test(text)
    ? Number(text)
    : MONTHS.findIndex((name) => name.startsWith(text.toLowerCase())) + 1;
}

function timeOf([hours = '0', minutes = '0', seconds = '0', fraction = '0', half, zone = 'Z']: readonly (
  string | undefined
)[]): number {
  if (Number(hours) > (half ? 12 : 23) || Number(minutes) > 59 || Number(seconds) > 60) return NaN;
  const hour = half ? (Number(hours) % 12) + (/p/i.test(half) ? 12 : 0) : Number(hours);
  const [, sign = '+', zoneHours = '0', zoneMinutes = '0'] = /^([+-])(\d\d):?(\d\d)?/.exec(zone) ?? [];
  const offset = Number(`${sign}1`) * (60 * Number(zoneHours) + Number(zoneMinutes));
  return (
    60_000 * (60 * hour + Number(minutes) - offset) +
    1000 * Number(seconds) +
    Number(fraction.padEnd(3, '0').slice(0, 3))
  );
}

const ISO = /^\d{4}-\d\d-\d\d(?:[T ](?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d+)?Z?)?$/;

/** The quick way for the usual form. It leaves the ends of months, which need a calendar, to the slow one. */
function isoDate(text: string): ParsedDate | undefined {
  if (!ISO.test(text)) return undefined;
  const pair = (at: number): number =>
    10 * text.charCodeAt(at) + text.charCodeAt(at + 1) - 11 * '0'.charCodeAt(0);
  const year = 100 * pair(0) + pair(2);
  if (year < 100 || pair(5) < 1 || pair(5) > 12 || pair(8) < 1 || pair(8) > 28) return undefined;
  const fraction = text[19] === '.' ? Number(text.slice(20, 23).replace('Z', '').padEnd(3, '0')) : 0;
  const time = text.length > 10 ? 1000 * (3600 * pair(11) + 60 * pair(14) + pair(17)) + fraction : 0;
  return {
    milliseconds: Date.UTC(year, pair(5) - 1, pair(8)) + time,
    hasTime: time > 0,
    zoned: text.endsWith('Z'),
  };
}

/** A date as people and spreadsheets write it. `assumed` decides where the text does not. */
export function parseDate(text: string, assumed: DateOrder): ParsedDate | undefined {
  const usual = isoDate(text);
  if (usual) return usual;
  for (const [form, pattern] of text.length <= 40 ? FORMS : []) {
    const match = pattern.exec(text);
    if (!match) continue;
    const a = Number(match[1]);
    const b = Number(match[2]);
    const shown = form !== 'aby' || a === b ? undefined : a > 12 ? 'dmy' : b > 12 ? 'mdy' : 'either';
    const parts = form !== 'aby' ? form : shown === 'dmy' || shown === 'mdy' ? shown : assumed;
    const [yearText, monthText, dayText] = ['y', 'm', 'd'].map((part) => match[1 + parts.indexOf(part)]);
    // Two-digit years follow POSIX: 69 is 1969, and 68 is 2068.
    const year = Number(yearText) + (yearText.length > 2 ? 0 : Number(yearText) < 69 ? 2000 : 1900);
    const month = monthOf(monthText);
    const day = Number(dayText);
    const date = new Date(new Date(0).setUTCFullYear(year, month - 1, day));
    const time = match.slice(4) as (string | undefined)[];
    const milliseconds = date.getTime() + timeOf(time);
    if (date.getUTCMonth() !== month - 1 || Number.isNaN(milliseconds)) return undefined;
    return {
      milliseconds,
      hasTime: milliseconds !== date.getTime(),
      zoned: time[5] !== undefined,
      order: shown,
    };
  }
  return undefined;
}

/** pandas writes a missing date as NaT, and MySQL as zeros. */
export function isMissingDate(text: string): boolean {
  return isMissing(text) || /^(NaT|0000-00-00( 00:00:00)?)$/.test(text);
}
