import { magicOf } from '../../base/bytes.ts';
import { causeOf, InputError, quote } from '../../base/errors.ts';
import { host, type DataInput, type InputFile } from '../../base/host.ts';
import { isZip } from '../../base/zip.ts';
import { baseName } from '../../data/read/input-file.ts';

/** A model's file, by path, URL, `File` or bytes. In a list, the others are the files that the first refers to. */
export type ModelInput = DataInput | readonly DataInput[];

export interface ModelSource {
  readonly name: string;
  readonly bytes: Uint8Array;
  /** A file that the model names. It must lie in the model's own folder. */
  part(name: string): Promise<Uint8Array>;
}

const whole = (file: InputFile): Promise<Uint8Array> => file.slice(0, file.size);

export const isJson = ({ bytes }: ModelSource): boolean =>
  /^\s*\{/.test(new TextDecoder().decode(bytes.subarray(0, 64)));

function isPickle(bytes: Uint8Array): boolean {
  if (isZip(bytes))
    return /\/(data\.pkl|archive_format|data\/weights\/)/.test(
      magicOf(bytes, 0, Math.min(bytes.length, 512)),
    );
  return bytes[0] === 0x80 && bytes[1] >= 2 && bytes[1] <= 5;
}

async function fetchPart(model: URL, name: string): Promise<Uint8Array> {
  const address = new URL(name, model);
  if (!address.href.startsWith(new URL('.', model).href) || /%(2f|5c)/i.test(name))
    throw new InputError(`The model's file ${quote(name)} lies outside its folder; put it beside the model.`);
  return whole((await host().open([address])).files[0]);
}

export async function openModel(input: ModelInput): Promise<ModelSource> {
  const inputs = [input].flat();
  const { files, listed, source } = await host().open(inputs);
  if (listed && inputs.length === 1)
    throw new InputError(`${quote(source)} is a folder; name the model's file in it.`);
  const bytes = await whole(files[0]);
  const [{ name }, ...others] = files;
  if (isPickle(bytes))
    throw new InputError(
      `${quote(name)} is a PyTorch pickle, which can run code and is never opened; in Python, run gradmesh.torch.export(model, example, "model.onnx"), and name that file.`,
    );
  const part = (wanted: string): Promise<Uint8Array> => {
    const given = others.find((file) => baseName(file) === baseName({ name: wanted }));
    const { disk } = host();
    if (given) return whole(given);
    const named = typeof inputs[0] === 'string' || inputs[0] instanceof URL;
    if (named && /^https?:/.test(name)) return fetchPart(new URL(name), wanted);
    if (named && disk) return disk.readBeside(name, wanted);
    throw new InputError(
      `The model needs its file ${quote(wanted)}; give both, as a list of Files or by path.`,
    );
  };
  return { name, bytes, part };
}

/** Turns whatever a damaged file throws into a sentence. */
export async function reading<Result>(
  { name }: ModelSource,
  kind: string,
  read: () => Result | Promise<Result>,
): Promise<Result> {
  try {
    return await read();
  } catch (error) {
    if (error instanceof InputError) throw error;
    throw new InputError(`${quote(name)} does not load as ${kind}: ${causeOf(error)}; export it again.`, {
      cause: error,
    });
  }
}
