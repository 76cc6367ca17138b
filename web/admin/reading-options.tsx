import type { JSX } from 'preact';
import { DECIMAL_MARKS, type ReadOptions } from '../../shared/frame/read/options.ts';
import { Choice } from '../dashboard/parts.tsx';

const AUTOMATIC = ['', 'Automatic'] as const;
const DATES = [AUTOMATIC, ['dmy', 'Day first (dmy)'], ['mdy', 'Month first (mdy)']] as const;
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

/** For a text file that is ambiguous. */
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
