/** Bad usage or bad input. The message is one sentence with the cause and the remedy. */
export class InputError extends Error {
  /** Always `InputError`. */
  override name = 'InputError';
}

/** A job that started on good input and could not finish. */
export class JobError extends Error {
  /** Always `JobError`. */
  override name = 'JobError';
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** A foreign error's first line, without its full stop, to stand inside one of our sentences. */
export function causeOf(error: unknown): string {
  return messageOf(error)
    .trim()
    .split('\n')[0]
    .replace(/[.\s]+$/, '');
}

/** Users' text inside a message: quoted, cut short, with control characters escaped. */
export function quote(text: string): string {
  const short = text.length > 200 ? `${text.slice(0, 200)}…` : text;
  return `"${printable(short)}"`;
}

/** Keeps users' text from moving a terminal's cursor or forging a log line. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

let nameOf = (flag: string): string => flag;

/** For a front end that has no flags. */
export function nameSettings(naming: (flag: string) => string): void {
  nameOf = naming;
}

/** A setting, by the name that the user knows: a flag, an option of the library, or a field of the page. */
export function setting(flag: `--${string}`): string {
  return nameOf(flag);
}
