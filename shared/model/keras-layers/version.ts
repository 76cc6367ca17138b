/** The release of Keras that wrote a file. The same configuration means different things in some of them. */
export class KerasVersion {
  private readonly parts: readonly number[];

  /** A file that does not say counts as the newest. */
  constructor(text = '') {
    this.parts = /^(\d+)\.(\d+)/.exec(text)?.slice(1).map(Number) ?? [Infinity, 0];
  }

  isBefore(major: number, minor: number): boolean {
    return this.parts[0] < major || (this.parts[0] === major && this.parts[1] < minor);
  }

  get isKeras2(): boolean {
    return this.isBefore(3, 0);
  }

  /** Early Keras 3 stores each call's masks and its default for `training` as if the user had given them. */
  get fillsInArguments(): boolean {
    return !this.isKeras2 && this.isBefore(3, 10);
  }
}
