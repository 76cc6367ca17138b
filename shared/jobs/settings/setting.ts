/** What an entry of the settings table is. */
import type { Option } from '../../base/options.ts';
import type { Parser } from './parsers.ts';

/**
 * Which of the library's classes take a setting as an option. All that train take `training` and `mesh`,
 * and a `mesh` setting also goes to the job's spec and its state machine. None takes `command`: the library
 * says those things in another way.
 */
export type Scope = 'training' | 'mesh' | 'estimator' | 'classifier' | 'command';

export interface Entry<Value> {
  /** What the option may be. By default, one of `choices`. */
  readonly check?: Option;
  readonly choices?: readonly Value[];
  readonly default?: Value;
  /** The default in words, where it is no fixed value. */
  readonly byDefault?: string;
  /** The flag of `train` with its argument, such as `--seed <n>`. */
  readonly flag?: string;
  readonly help?: string;
  /** Without it or `choices`, the flag's value is its text. */
  readonly parse?: Parser<Value>;
  /** The settings whose flags cannot be given with this one. */
  readonly conflicts?: readonly string[];
  /** What the library's messages call it, if not by its name. */
  readonly libraryName?: string;
}

export interface Setting<Value = unknown, Where extends Scope = Scope> extends Entry<Value> {
  readonly scope: Where;
}

interface SettingMaker<Where extends Scope> {
  <Value>(entry: Entry<Value> & { default: Value }): Setting<Value, Where> & { readonly default: Value };
  <Value>(entry: Entry<Value>): Setting<Value, Where>;
}

const makerFor = <Where extends Scope>(scope: Where): SettingMaker<Where> =>
  ((entry: Entry<unknown>) => ({ ...entry, scope })) as SettingMaker<Where>;

export const training = makerFor('training');
export const mesh = makerFor('mesh');
export const estimator = makerFor('estimator');
export const classifier = makerFor('classifier');
export const command = makerFor('command');

/** The values of a table's settings in some scopes. Each keeps its entry's doc comment. */
export type ValuesOf<Table, Where extends Scope> = {
  readonly [
    Name in keyof Table as Table[Name] extends { scope: Where } ? Name : never
  ]?: Table[Name] extends {
    default?: infer Value;
  }
    ? Value
    : never;
};

/** The defaults of those settings that have a fixed one. */
export type DefaultsOf<Table, Where extends Scope> = Required<{
  [
    Name in keyof ValuesOf<Table, Where> as Table[Name & keyof Table] extends { default: unknown }
      ? Name
      : never
  ]: ValuesOf<Table, Where>[Name];
}>;
