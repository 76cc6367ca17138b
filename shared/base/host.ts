import { InputError } from './errors.ts';

/** A path in Node. A URL, a `File` or bytes anywhere. */
export type DataInput = string | URL | Blob | Uint8Array;

export interface Opened {
  /** What messages call all of the files together. */
  readonly source: string;
  readonly files: readonly InputFile[];
  /** They were found in a folder, and not named one by one. */
  readonly listed: boolean;
}

/** Rows of interleaved samples of 8 or 16 bits, upright: grey, RGB or RGBA. */
export interface Pixels {
  readonly height: number;
  readonly width: number;
  readonly channels: number;
  readonly data: Uint8Array | Uint16Array;
}

/** A file that only this job uses. It is read synchronously, as rows are sent to workers. */
export interface ScratchFile {
  /** Gives the offset of the bytes. */
  append(bytes: Uint8Array): number;
  read(offset: number, length: number): Uint8Array;
  remove(): void;
}

export type FileParts = Iterable<Uint8Array | string> | AsyncIterable<Uint8Array>;

/** The file system, which only Node has. */
export interface Disk {
  /** Nothing if there is no such file. */
  read(path: string): Promise<Uint8Array | undefined>;
  /** A file that the model at `path` names. Neither its name nor a link may lead out of the model's folder. */
  readBeside(path: string, name: string): Promise<Uint8Array>;
  /** Afterwards the path holds either all of its old contents or all of the new. */
  write(path: string, parts: FileParts): Promise<void>;
  append(path: string, bytes: Uint8Array): Promise<void>;
  /** Finds out now, and not after hours of training, that a result could not be written. */
  requireWritable(path: string, kind: 'folder' | 'file'): Promise<void>;
  /** The last file makes the others count. Older files that match `stale` are then removed. */
  writeFolder(folder: string, files: ReadonlyMap<string, Uint8Array>, stale: RegExp): Promise<void>;
  /** Removes what a killed process left half written beside `path`. */
  sweep(path: string): Promise<void>;
  scratch(folder?: string): ScratchFile;
}

/** What the library needs from Node or from a browser, apart from compute threads. Each entry point sets it once. */
export interface Host {
  readonly runtime: 'node' | 'browser';
  readonly cores: number;
  readonly sharedMemory: boolean;
  readonly disk?: Disk;
  /** Node can tell far sooner than it can decode. */
  isUtf8(bytes: Uint8Array): boolean;
  /** The same memory. In Node it is a `Buffer`, whose `indexOf` and `includes` are many times faster. */
  searchable(bytes: Uint8Array): Uint8Array;
  connect(link: URL, route: string, events: SocketEvents): Promise<Socket>;
  open(inputs: readonly DataInput[]): Promise<Opened>;
  /** Throws with the cause if the bytes are not a whole picture. With `pressInks`, CMYK without a profile is that of a printing press. */
  decodeImage(bytes: Uint8Array, pressInks?: boolean): Promise<Pixels>;
}

let current: Host | undefined;

export function setHost(given: Host): void {
  current = given;
}

export function host(): Host {
  if (!current) throw new Error('no host is set; import the package by its entry point');
  return current;
}

export function diskFor(feature: string, remedy: string): Disk {
  const { disk } = host();
  if (!disk) throw new InputError(`A browser has no files for ${feature}; ${remedy}.`);
  return disk;
}

/** Bytes that can be read in any order: a file, a blob, or memory. */
export interface InputFile {
  readonly name: string;
  readonly size: number;
  /** The folders between the one that was asked for and the file. */
  readonly folders: readonly string[];
  /** Fewer bytes come back at the end of the file. */
  slice(start: number, end: number): Promise<Uint8Array>;
  /** Another file of the same folder. */
  beside?(name: string): Promise<InputFile | undefined>;
  readonly below?: OpenBelow;
}

/** Opens a file that a table names. Throws with the cause unless it lies in the table's folder, or below that. */
export type OpenBelow = (path: string) => Promise<InputFile>;

export interface Socket {
  send(packet: Uint8Array<ArrayBuffer>): void;
  close(): void;
}

export interface SocketEvents {
  packet(packet: Uint8Array): void;
  /** Part of a long packet has arrived. Not every platform can tell. */
  progress(): void;
  closed(): void;
}
