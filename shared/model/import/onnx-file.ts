import { quote } from '../../base/errors.ts';
import { reading, type ModelSource } from '../files/model-source.ts';
import { decodeOnnx } from '../onnx-graph/decode.ts';
import { allTensors } from '../onnx-graph/graph.ts';
import { OnnxNetwork, type NetworkSettings } from '../onnx/network.ts';

export function readOnnx(source: ModelSource, settings?: NetworkSettings): Promise<OnnxNetwork> {
  return reading(source, 'ONNX', async () => {
    const model = decodeOnnx(source.bytes);
    const files = new Map<string, Uint8Array>();
    for (const tensor of allTensors(model.graph)) {
      const location = tensor.external.get('location');
      if (location === undefined) continue;
      const file = files.get(location) ?? (await source.part(location));
      files.set(location, file);
      const start = Number(tensor.external.get('offset') ?? 0);
      const end = start + Number(tensor.external.get('length') ?? file.length - start);
      if (!(start >= 0 && end <= file.length)) throw new RangeError(`${quote(location)} is cut short`);
      tensor.bytes = file.subarray(start, end);
    }
    return new OnnxNetwork(model, source.name, settings);
  });
}
