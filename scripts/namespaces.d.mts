export interface Host {
  readonly prefix: readonly string[];
  close(): void;
}

export function createHost(): Promise<Host>;
export function connectDistantHost(
  host: Host,
  subnet: number,
  milliseconds: number,
  folder: string,
): Promise<() => void>;
