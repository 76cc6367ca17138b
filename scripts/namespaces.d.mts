export interface Host {
  readonly pid: number;
  readonly prefix: readonly string[];
  run(script: string): string;
  close(): void;
}

export function shell(script: string): string;
export function createHost(): Promise<Host>;
