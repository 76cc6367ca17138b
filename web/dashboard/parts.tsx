import type { ComponentChildren, JSX } from 'preact';
import { useId } from 'preact/hooks';

interface Parent {
  readonly children?: ComponentChildren;
}

export function Card({
  title,
  beside,
  children,
}: Parent & { readonly title: string; readonly beside?: ComponentChildren }): JSX.Element {
  const id = useId();
  return (
    <section class="card" aria-labelledby={id}>
      <div class="card-head">
        <h2 id={id}>
          <bdi>{title}</bdi>
        </h2>
        {beside}
      </div>
      {children}
    </section>
  );
}

/** `control` gets the id that the label points to. */
export function Field({
  label,
  control,
}: {
  readonly label: string;
  readonly control: (id: string) => JSX.Element;
}): JSX.Element {
  const id = useId();
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {control(id)}
    </div>
  );
}

/** Each option is a value, or a value and its text. */
export function Choice<Value extends string | number>(props: {
  readonly label: string;
  readonly value: Value;
  readonly options: readonly (Value | readonly [Value, string])[];
  readonly onChange: (value: Value) => void;
}): JSX.Element {
  const options = props.options.map((option) =>
    typeof option === 'object' ? option : ([option, String(option)] as const),
  );
  const control = (id: string): JSX.Element => (
    <select
      id={id}
      value={props.value}
      onChange={({ currentTarget }) => props.onChange(options[currentTarget.selectedIndex][0])}
    >
      {options.map(([value, text]) => (
        <option value={value}>{text}</option>
      ))}
    </select>
  );
  return <Field label={props.label} control={control} />;
}

/** A fact with no value is left out. */
export function Facts({
  facts,
}: {
  readonly facts: readonly (readonly [name: string, value: string | false | undefined])[];
}): JSX.Element {
  return (
    <dl class="facts">
      {facts.map(
        ([name, value]) =>
          value && (
            <div key={name}>
              <dt>{name}</dt>
              <dd>{value}</dd>
            </div>
          ),
      )}
    </dl>
  );
}

/** What scrolls must be within the keyboard's reach. */
export function Scroller({ label, children }: Parent & { readonly label: string }): JSX.Element {
  return (
    <div class="scroller" role="group" aria-label={label} tabIndex={0}>
      {children}
    </div>
  );
}

export function Table({
  label,
  titles,
  kind,
  children,
}: Parent & {
  readonly label: string;
  readonly titles: readonly string[];
  readonly kind?: string;
}): JSX.Element {
  return (
    <Scroller label={label}>
      <table class={kind}>
        <thead>
          <tr>
            {titles.map((title) => (
              <th scope="col">{title}</th>
            ))}
          </tr>
        </thead>
        <tbody>{children}</tbody>
      </table>
    </Scroller>
  );
}

export function Problem({ text }: { readonly text?: string }): JSX.Element | null {
  return text ? (
    <p role="alert" class="banner bad">
      {text}
    </p>
  ) : null;
}
