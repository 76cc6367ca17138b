/** Which level of nested folders names the classes. */
import { quote } from '../../base/errors.ts';
import type { InputFile } from '../../base/host.ts';

const PART = 'train(ing)?|test(ing)?|val(id(ation)?)?|dev|eval(uation)?|holdout';
/** Such as `train`, `Test Set`, `val2017` and `seg_train`. */
const SPLIT = new RegExp(`^(\\w+_)?(${PART})([_ -]?(set|data|images|\\d+))?$`, 'i');
/** These count only beside the others. */
const REST = /^(\w+_)?(pred(ict(ions?)?)?|unlabell?ed|unsup|extra)$/i;
const SHOWN = 4;

export interface ClassFolders {
  /** For each file; none if it lies above the classes. */
  readonly classes: readonly (string | undefined)[];
  /** Whether the folders tell any pictures apart, other than into training and test data. */
  readonly sorted: boolean;
  /** Says what was chosen, if there was a choice. */
  readonly notice?: string;
}

/** `freight_train` and `steam_train` are classes, and so is `train` beside `bus`. */
function areSplits(names: readonly string[]): boolean {
  const splits = names.filter((name) => !REST.test(name));
  if (splits.length === 0 || !splits.every((name) => SPLIT.test(name))) return false;
  const prefixes = new Set(splits.map((name) => SPLIT.exec(name)?.[1]));
  return prefixes.size === 1;
}

function listOf(names: readonly string[]): string {
  const shown = names.slice(0, SHOWN).map(quote).join(', ');
  return names.length > SHOWN ? `${shown} and ${names.length - SHOWN} more` : shown;
}

/**
 * The outermost folders are the classes, as in torchvision and Keras. A level is passed over if it only
 * splits the data, or if it is one folder around several, as an unpacked archive has.
 */
export function classFolders(files: readonly Pick<InputFile, 'folders'>[]): ClassFolders {
  const depth = files.reduce((most, { folders }) => Math.max(most, folders.length), 0);
  const levels = Array.from({ length: depth }, (_, level) => [
    ...new Set(files.flatMap(({ folders }) => folders.at(level) ?? [])),
  ]);
  const passedOver = (names: readonly string[], level: number): boolean =>
    level < depth - 1 &&
    (areSplits(names) || (names.length === 1 && levels.slice(level + 1).some(({ length }) => length > 1)));
  const chosen = levels.findIndex((names, level) => !passedOver(names, level));
  if (chosen < 0) return { classes: files.map(() => undefined), sorted: false };
  const names = levels[chosen];
  const above = chosen > 0 ? `, below ${listOf(levels[chosen - 1])}` : '';
  const inside =
    chosen < depth - 1 ? `, and not those inside them, such as ${quote(levels[chosen + 1][0])}` : '';
  return {
    classes: files.map(({ folders }) => folders.at(chosen)),
    sorted: names.length > 1 && !areSplits(names),
    notice: depth > 1 ? `The labels are the folders ${listOf(names)}${above}${inside}.` : undefined,
  };
}
