/** Parsers for the text of flags. Each refuses bad text with an `InputError`. */
import { InputError } from '../../base/errors.ts';
import type { Shape } from '../../base/tensor.ts';
import { LOSS_NAMES } from '../../model/losses/loss-names.ts';

export type Parser<Value> = (text: string) => Value;

function numberWhere(expected: string, accept: (value: number) => boolean): Parser<number> {
  return (text) => {
    const value = text.trim() === '' ? NaN : Number(text);
    if (!Number.isFinite(value) || !accept(value)) throw new InputError(`Give ${expected}.`);
    return value;
  };
}

export function wholeNumber(least: number, most = 2 ** 31 - 1): Parser<number> {
  const range = most === 2 ** 31 - 1 ? `of at least ${least}` : `from ${least} to ${most}`;
  return numberWhere(
    `a whole number ${range}`,
    (value) => Number.isInteger(value) && value >= least && value <= most,
  );
}

export const positiveNumber = numberWhere('a number above 0', (value) => value > 0);
export const amount = numberWhere('a number of at least 0', (value) => value >= 0);
export const fraction = numberWhere('a number from 0 to below 1', (value) => value >= 0 && value < 1);

export const names: Parser<string[]> = (text) =>
  text
    .split(',')
    .map((name) => name.trim())
    .filter(Boolean);

export const shape: Parser<Shape> = (text) => {
  const lengths = text.split(/[x,]/).map(wholeNumber(1));
  if (lengths.length < 2 || lengths.length > 3)
    throw new InputError('Give height and width, and perhaps channels, as in 28x28.');
  return lengths;
};

export const loss: Parser<string> = (text) => {
  if (/\.onnx$/i.test(text) || LOSS_NAMES.some((name) => name === text)) return text;
  throw new InputError(`Allowed choices are ${LOSS_NAMES.join(', ')}, or an .onnx file.`);
};
