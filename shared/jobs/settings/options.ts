/** What follows from the settings table: types, defaults, the library's checks, and names for messages. */
import { InputError, setting } from '../../base/errors.ts';
import { oneOf, type OptionTable } from '../../base/options.ts';
import { PLACEMENT_OPTIONS, type Placement } from './placement.ts';
import type { DefaultsOf, Scope, Setting, ValuesOf } from './setting.ts';
import { SETTINGS, type SettingsTable } from './table.ts';

export type SettingsIn<Where extends Scope> = ValuesOf<SettingsTable, Where>;

/** What estimators and optimizers have in common. */
export interface TrainingOptions extends Placement, SettingsIn<'training' | 'mesh'> {}

/** The settings that a user gave. The others are missing, since a default may depend on the job. */
export interface JobSettings extends Placement, SettingsIn<Scope> {}

export type MeshSettings = SettingsIn<'mesh'> & DefaultsOf<SettingsTable, 'mesh'>;

const ENTRIES = Object.values(SETTINGS).flatMap((group) => Object.entries<Setting>(group));

export const DEFAULTS = Object.fromEntries(
  ENTRIES.map(([name, entry]) => [name, entry.default]),
) as DefaultsOf<SettingsTable, Scope>;

export function optionTableOf<Where extends Scope>(...scopes: Where[]): OptionTable<SettingsIn<Where>> {
  const entries = ENTRIES.filter(([, { scope }]) => scopes.includes(scope as Where));
  return Object.fromEntries(
    entries.map(([name, { check, choices = [] }]) => [name, check ?? oneOf(choices)]),
  ) as OptionTable<SettingsIn<Where>>;
}

export const TRAINING_OPTIONS: OptionTable<TrainingOptions> = {
  ...PLACEMENT_OPTIONS,
  ...optionTableOf('training', 'mesh'),
};

/** What a job tells its state machine and its workers, with the defaults filled in. */
export function meshSettingsOf(options: TrainingOptions): MeshSettings {
  const entries = ENTRIES.filter(([, { scope }]) => scope === 'mesh');
  const values = entries.map(([name, entry]) => [name, Reflect.get(options, name) ?? entry.default] as const);
  const settings = Object.fromEntries(values.filter(([, value]) => value !== undefined)) as MeshSettings;
  if (settings.sync === 'auto' && fixesExchange(settings)) {
    const fixed = setting(settings.localSteps > 1 ? '--local-steps' : '--compression');
    throw new InputError(
      `${setting('--sync')} auto chooses local steps and compression by itself; drop it, or drop ${fixed}.`,
    );
  }
  return settings;
}

/** Whether the user has chosen what `auto` would choose. */
export function fixesExchange({ compression, localSteps }: MeshSettings): boolean {
  return compression !== 'none' || localSteps > 1;
}

/** What the library's messages call a flag. */
export function libraryName(flag: string): string {
  if (flag === '--out') return 'save';
  const [name, entry] = ENTRIES.find(([, each]) => each.flag?.split(' ')[0] === flag) ?? [];
  const camelCase = flag.slice(2).replace(/-(.)/g, (_, letter: string) => letter.toUpperCase());
  return entry?.libraryName ?? (name && entry?.scope !== 'command' ? name : camelCase);
}
