import { expect } from 'vitest';
import { DataFrame, KerasModel, TorchModel } from '../../node/index.ts';
import { fixture } from './cli.ts';
import { columnOf, storedJson } from './library.ts';

/** For each model file, some rows and the outputs that its own framework gave. */
export const CASES = storedJson('imported', 'expected.json');
export const stored = (name) => fixture('imported', name);
export const load = (name, onNotice) =>
  name.endsWith('.onnx') ? TorchModel.load(stored(name), { onNotice }) : KerasModel.load(stored(name));
export const frameOf = (name) =>
  DataFrame.fromRows(CASES[name].rows.map((features, row) => ({ features, label: row % 4 })));
export const outputsOf = (model, name, column = 'prediction') =>
  columnOf(model.transform(frameOf(name)), column);
export const closeTo = (values) => (Array.isArray(values) ? values.map(closeTo) : expect.closeTo(values, 4));
