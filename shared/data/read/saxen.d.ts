/** The part of saxen that is used here. The package has no types. */
declare module 'saxen' {
  type Decode = (text: string) => string;
  type Attributes = Record<string, string | undefined>;

  export class Parser {
    on(
      event: 'openTag',
      listener: (name: string, attributes: () => Attributes, decode: Decode) => void,
    ): this;
    on(event: 'closeTag' | 'text', listener: (text: string) => void): this;
    parse(xml: string): void;
  }
}
