import * as tf from '@tensorflow/tfjs';
import { range, sizeOf } from '../../base/tensor.ts';
import { expand, floats, matMul } from './tensors.ts';

/** A tensor with a letter for each axis. */
interface Term {
  readonly tensor: tf.Tensor;
  readonly letters: readonly string[];
}

const ELLIPSIS = '...';

/** The axes that an ellipsis stands for are numbered from the last, since they broadcast. */
function lettersOf(text: string, unnamed: number): string[] {
  const numbered = range(Math.max(0, unnamed)).map(String).reverse();
  return (text.match(/\.\.\.|[a-z]/gi) ?? []).flatMap((part) => (part === ELLIPSIS ? numbered : [part]));
}

const lengthOf = ({ tensor, letters }: Term, letter: string): number => tensor.shape[letters.indexOf(letter)];

function inOrder({ tensor, letters }: Term, order: readonly string[]): tf.Tensor {
  const moves = order.map((letter) => letters.indexOf(letter));
  return moves.every((from, to) => from === to) ? tensor : tf.transpose(tensor, moves);
}

/** Takes the diagonal where a letter is repeated, and sums over the letters that nothing else needs. */
function reduced({ tensor, letters }: Term, needed: readonly string[]): Term {
  const masked = letters.reduce((x, letter, axis) => {
    const first = letters.indexOf(letter);
    if (first === axis) return x;
    const shape = x.shape.map((length, at) => (at === first || at === axis ? length : 1));
    return tf.mul(x, tf.reshape(tf.eye(x.shape[axis]), shape));
  }, tensor);
  const stays = (letter: string, axis: number): boolean =>
    needed.includes(letter) && letters.indexOf(letter) === axis;
  const axes = range(letters.length).filter((axis) => !stays(letters[axis], axis));
  return { tensor: axes.length > 0 ? tf.sum(masked, axes) : masked, letters: letters.filter(stays) };
}

/** As one batched product, since TF.js's own `einsum` has no gradient. */
function contract(left: Term, right: Term, needed: readonly string[]): Term {
  const a = reduced(left, [...needed, ...right.letters]);
  const b = reduced(right, [...needed, ...left.letters]);
  const shared = a.letters.filter((letter) => b.letters.includes(letter));
  const [batch, summed] = [true, false].map((kept) =>
    shared.filter((each) => needed.includes(each) === kept),
  );
  const [rows, columns] = [a, b].map(({ letters }) => letters.filter((letter) => !shared.includes(letter)));
  const lengths = (letters: readonly string[]): number[] =>
    letters.map((letter) =>
      Math.max(...[a, b].map((term) => (term.letters.includes(letter) ? lengthOf(term, letter) : 0))),
    );
  const matrices = (term: Term, groups: readonly (readonly string[])[]): tf.Tensor =>
    tf.reshape(
      expand(inOrder(term, groups.flat()), lengths(groups.flat())),
      groups.map((group) => sizeOf(lengths(group))),
    );
  const letters = [...batch, ...rows, ...columns];
  const product = matMul(matrices(a, [batch, rows, summed]), matrices(b, [batch, summed, columns]));
  return { tensor: tf.reshape(product, lengths(letters)), letters };
}

/** NumPy's `einsum`, with a gradient. */
export function einsum(equation: string, inputs: readonly tf.Tensor[]): tf.Tensor {
  const sides = equation.split('->');
  const texts = sides[0].split(',');
  const unnamed = inputs.map(({ rank }, index) => rank - lettersOf(texts[index], 0).length);
  const terms = inputs.map((tensor, index): Term => ({
    tensor: floats(tensor),
    letters: lettersOf(texts[index], unnamed[index]),
  }));
  const named = lettersOf(sides[0], 0);
  const single = named.filter((letter) => named.indexOf(letter) === named.lastIndexOf(letter)).sort();
  const output = lettersOf(sides.at(1) ?? ELLIPSIS + single.join(''), Math.max(...unnamed));
  const whole = terms.reduce((product, term, index) =>
    contract(product, term, [...output, ...terms.slice(index + 1).flatMap(({ letters }) => letters)]),
  );
  return inOrder(reduced(whole, output), output);
}
