import { InputError, setting } from './errors.ts';
import { formatShape, sizeOf, totalSize, type Shape } from './tensor.ts';

/** The sizes of one tensor, or of several that are cut one after another from one vector. */
export type Sizes = readonly number[] | readonly (readonly number[])[];

export function shapesOf(sizes: Sizes): Shape[] {
  const shapes = sizes.some(Array.isArray) ? (sizes as readonly Shape[]) : [sizes as Shape];
  if (
    shapes.every(
      (shape) =>
        Array.isArray(shape) && shape.every((length: number) => Number.isInteger(length) && length > 0),
    )
  )
    return [...shapes];
  throw new InputError(
    `${JSON.stringify(sizes)} are not sizes; give whole numbers above 0, such as [28, 28] or [[1], [2, 2]].`,
  );
}

const describe = (shapes: readonly Shape[]): string =>
  shapes.map((shape) => formatShape(shape).replace(/-1/g, 'N')).join(' and ');
const longAxes = (shape: Shape): Shape => shape.filter((length) => length !== 1);

/** The model's shape for a part of the data, with its open lengths filled in. */
function fitShape(wanted: Shape, given: Shape): Shape | undefined {
  if (wanted.length === given.length && wanted.every((length, axis) => length < 0 || length === given[axis]))
    return given;
  const known = sizeOf(wanted.filter((length) => length > 0));
  const open = wanted.filter((length) => length < 0).length;
  const shape = wanted.map((length) => (length < 0 ? sizeOf(given) / known : length));
  if (open > 1 || !shape.every(Number.isInteger) || sizeOf(shape) !== sizeOf(given)) return undefined;
  // A flat vector can take any shape. Reshaping an image into other axes would scramble it.
  const [ours, theirs] = [shape, given].map(longAxes);
  return ours.length <= 1 || theirs.length <= 1 || ours.join() === theirs.join() ? shape : undefined;
}

/** How a row's features are cut up for a model's inputs. `given` is what the data or the user says of that. */
export function inputShapesFor(wanted: readonly Shape[], given: readonly Shape[]): Shape[] {
  const fitted =
    given.length === wanted.length
      ? wanted.map((shape, index) => fitShape(shape, given[index]))
      : [undefined];
  if (fitted.every((shape) => shape !== undefined)) return fitted;
  const closed = wanted.flat().every((length) => length > 0);
  if (given.length === 1 && wanted.length > 1 && closed && totalSize(wanted) === totalSize(given))
    return [...wanted];
  throw new InputError(
    `The model takes ${describe(wanted)} values a row, but the features have ${describe(given)}; ` +
      `choose other columns with ${setting('--features')}, another ${setting('--input-shape')}, or another model.`,
  );
}

/** The shape that a model's only input would have pictures take. */
export function pictureShapeOf({
  inputShapes,
}: {
  readonly inputShapes: readonly Shape[];
}): Shape | undefined {
  const [shape] = inputShapes;
  return inputShapes.length === 1 && shape.length === 3 && shape.every((length) => length > 0)
    ? shape
    : undefined;
}
