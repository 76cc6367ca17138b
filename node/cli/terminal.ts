import { printable } from '../../shared/base/errors.ts';

const CLEAR_LINE = '\r\u001b[K';

/** Lines for people, or events for scripts. Beside events, the lines go to standard error. */
export class Terminal {
  private barShown = false;

  /** `aside` says that standard output carries data, so that nothing else may go there. */
  constructor(
    readonly json = false,
    private readonly aside = false,
  ) {}

  /** Whether a line can be drawn over. */
  get isLive(): boolean {
    return !this.json && process.stdout.isTTY && process.env.TERM !== 'dumb';
  }

  say(line: string): void {
    this.clearBar();
    (this.json || this.aside ? process.stderr : process.stdout).write(`${printable(line)}\n`);
  }

  event(event: { readonly event: string } & Record<string, unknown>): void {
    if (this.json) (this.aside ? process.stderr : process.stdout).write(`${JSON.stringify(event)}\n`);
  }

  /** For our own pictures, which may hold colour codes. */
  draw(picture: string): void {
    (this.aside ? process.stderr : process.stdout).write(`${picture}\n`);
  }

  notice(message: string): void {
    this.say(message);
    this.event({ event: 'notice', message });
  }

  /** A notice about the data or the model, which a script should pass on to its user. */
  warn(message: string): void {
    this.say(message);
    this.event({ event: 'notice', message, warning: true });
  }

  table(rows: readonly (readonly string[])[]): void {
    const cells = rows.map((row) => row.map(printable));
    const widths = cells[0].map((_, column) => Math.max(...cells.map((row) => row[column].length)));
    for (const row of cells)
      this.say(
        row
          .map((cell, column) => cell.padEnd(widths[column]))
          .join('  ')
          .trimEnd(),
      );
  }

  drawBar(line: string): void {
    process.stdout.write(CLEAR_LINE + line.slice(0, (process.stdout.columns || 80) - 1));
    this.barShown = true;
  }

  clearBar(): void {
    if (this.barShown) process.stdout.write(CLEAR_LINE);
    this.barShown = false;
  }
}
