import type { ComponentChildren, JSX } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import { formatCount } from '../../shared/base/format.ts';
import { SETTINGS } from '../../shared/jobs/settings/table.ts';
import { BUILT_IN_MODELS } from '../../shared/model/network/catalogue.ts';
import { Choice, Field, Table } from '../dashboard/parts.tsx';
import type { OpenTable } from '../jobs/table.ts';
import type { Choices } from '../jobs/training.ts';

const TASKS = [
  ['', 'Automatic'],
  ['classify', 'Classify'],
  ['regress', 'Regress'],
] as const;
const NUMBERS = [
  ['maxEpoch', 'Epochs', 'Automatic'],
  ['batchSize', 'Batch size', String(SETTINGS.Training.batchSize.default)],
  ['learningRate', 'Learning rate', SETTINGS.Training.learningRate.byDefault],
] as const;

function firstChoices({ frame: { columns } }: OpenTable): Choices {
  return {
    labelCol: columns.find((name) => /^(label|target|class)$/i.test(name)) ?? columns[columns.length - 1],
    model: columns.includes('image') ? 'lenet' : 'mlp',
  };
}

const toggled = (names: readonly string[], name: string, present: boolean): string[] =>
  present ? [...names, name] : names.filter((other) => other !== name);

export function TrainForm({
  table,
  onTrain,
  children,
}: {
  readonly table: OpenTable;
  readonly onTrain: (choices: Choices) => void;
  readonly children: ComponentChildren;
}): JSX.Element {
  const [choices, setChoices] = useState(() => firstChoices(table));
  const [leftOut, setLeftOut] = useState<readonly string[]>([]);
  const [codes, setCodes] = useState<readonly string[]>([]);
  const change = (changes: Partial<Choices>): void => setChoices({ ...choices, ...changes });
  const submit = (event: Event): void => {
    event.preventDefault();
    // The columns are dropped and not named, so that identifiers among the rest are still found.
    const dropped = leftOut.filter((name) => name !== choices.labelCol);
    onTrain({
      ...choices,
      leftOut: dropped,
      categoricalCols: codes.filter((name) => name !== choices.labelCol && !dropped.includes(name)),
    });
  };
  // A table of pixels has hundreds of columns, and the page is drawn several times a second.
  const rows = useMemo(
    () =>
      table.columns.map(({ name, type, nulls }, index) => (
        <tr key={name}>
          <td class="tight">
            {name === choices.labelCol ? (
              <span class="badge good">Label</span>
            ) : (
              <input
                type="checkbox"
                aria-label={`Use ${name}`}
                checked={!leftOut.includes(name)}
                onChange={({ currentTarget }) => setLeftOut(toggled(leftOut, name, !currentTarget.checked))}
              />
            )}
          </td>
          <th scope="row">
            <bdi>{name}</bdi>
          </th>
          <td>{type}</td>
          <td class="tight">
            {name !== choices.labelCol && /^(u?int|float|decimal)/.test(type) && (
              <input
                type="checkbox"
                aria-label={`Take ${name} as categories`}
                checked={codes.includes(name)}
                onChange={({ currentTarget }) => setCodes(toggled(codes, name, currentTarget.checked))}
              />
            )}
          </td>
          <td class="tight">{formatCount(nulls)}</td>
          <td class="muted tight">
            <bdi>{table.examples[index]}</bdi>
          </td>
        </tr>
      )),
    [table, choices.labelCol, leftOut, codes],
  );
  return (
    <form onSubmit={submit}>
      <Table label="Columns" titles={['Use', 'Column', 'Type', 'Categories', 'Missing', 'First values']}>
        {rows}
      </Table>
      <div class="fields">
        <Choice
          label="Label"
          value={choices.labelCol}
          options={table.frame.columns}
          onChange={(labelCol) => change({ labelCol })}
        />
        <Choice
          label="Model"
          value={choices.model}
          options={BUILT_IN_MODELS}
          onChange={(model) => change({ model })}
        />
        <Choice
          label="Task"
          value={choices.task ?? ''}
          options={TASKS}
          onChange={(task) => change({ task: task || undefined })}
        />
        {NUMBERS.map(([name, label, placeholder]) => (
          <Field
            label={label}
            control={(id) => (
              <input
                id={id}
                type="number"
                placeholder={placeholder}
                {...(name === 'learningRate' ? { min: 1e-9, step: 'any' } : { min: 1 })}
                onInput={({ currentTarget }) => change({ [name]: currentTarget.valueAsNumber || undefined })}
              />
            )}
          />
        ))}
      </div>
      <div class="row">
        <button class="primary">Train</button>
        {children}
        <span class="muted">Training holds out a fifth of the rows to measure on.</span>
      </div>
    </form>
  );
}
