/** The functions of `keras.ops`, and operators such as `+`, under the names that a functional model saves. */
import type { Flow, Layer, LayerMaker, LayerMakers } from '../keras-layers/layer.ts';
import { resizing } from '../keras-layers/resizing.ts';
import { arithmetic } from './arithmetic.ts';
import { OperationCall, type Operation } from './operation.ts';
import { reductions } from './reductions.ts';
import { shaping } from './shaping.ts';

/** In Keras, only layers pass a mask on. */
function asLayer(operation: Operation): LayerMaker {
  return (spec, parts): Layer =>
    (inputs, call) =>
      [operation(new OperationCall(spec, parts, inputs, call))].flat().map((tensor): Flow => ({ tensor }));
}

export const operations: LayerMakers = {
  ...Object.fromEntries(
    Object.entries({ ...arithmetic, ...reductions, ...shaping }).map(([kind, operation]) => [
      kind,
      asLayer(operation),
    ]),
  ),
  Resize: (spec, parts) => resizing(spec, parts, spec.numbers('size')),
};
