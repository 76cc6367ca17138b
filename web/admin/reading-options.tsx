import type { JSX } from 'preact';
import { DECIMAL_MARKS, type ReadOptions } from '../../shared/data/frame/read-options.ts';
import { Choice, Field } from '../dashboard/parts.tsx';

const AUTOMATIC = ['', 'Automatic'] as const;
const DATES = [AUTOMATIC, ['dmy', 'Day first (dmy)'], ['mdy', 'Month first (mdy)']] as const;
const HEADERS = [
  ['names', 'Names of the columns'],
  ['data', 'Data'],
] as const;
const SEPARATORS = [
  AUTOMATIC,
  [',', 'Comma'],
  [';', 'Semicolon'],
  ['\t', 'Tab'],
  ['|', 'Bar'],
  [' ', 'Space'],
] as const;
const ENCODINGS = [
  'utf-8',
  'windows-1250',
  'windows-1251',
  'windows-1252',
  'shift_jis',
  'gbk',
  'big5',
  'euc-kr',
];

/** For a text file that is ambiguous, or a workbook of several sheets. */
export function ReadingOptions({
  options,
  onChange,
}: {
  readonly options: ReadOptions;
  readonly onChange: (options: ReadOptions) => void;
}): JSX.Element {
  const setter =
    (name: keyof ReadOptions) =>
    (value: string): void =>
      onChange({ ...options, [name]: value || undefined });
  return (
    <details>
      <summary>How the file is read</summary>
      <div class="fields">
        <Field
          label="Sheet"
          control={(id) => (
            <input
              id={id}
              type="text"
              placeholder="The first"
              // The page is drawn again as the mesh reports, which would undo the typing in a controlled field.
              key={options.sheet}
              defaultValue={String(options.sheet ?? '')}
              onChange={({ currentTarget }) => setter('sheet')(currentTarget.value)}
            />
          )}
        />
        <Choice
          label="First row"
          value={options.header === false ? 'data' : 'names'}
          options={HEADERS}
          onChange={(value) => onChange({ ...options, header: value === 'names' })}
        />
        <Choice label="Separator" value={options.sep ?? ''} options={SEPARATORS} onChange={setter('sep')} />
        <Choice
          label="Decimal mark"
          value={options.decimal ?? ''}
          options={[AUTOMATIC, ...DECIMAL_MARKS]}
          onChange={setter('decimal')}
        />
        <Choice
          label="Dates"
          value={options.dateOrder ?? ''}
          options={DATES}
          onChange={setter('dateOrder')}
        />
        <Choice
          label="Encoding"
          value={options.encoding ?? ''}
          options={[AUTOMATIC, ...ENCODINGS]}
          onChange={setter('encoding')}
        />
      </div>
    </details>
  );
}
