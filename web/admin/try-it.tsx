import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { Choice, Field, Problem } from '../dashboard/parts.tsx';
import { useTask } from '../dashboard/use-task.ts';
import type { RowPrediction, Results } from '../jobs/results.ts';
import { FileButton } from './file-button.tsx';
import { Picture } from './picture.tsx';
import { Prediction } from './samples.tsx';

function RowForm({
  results: { fields, samples },
  onSubmit,
}: {
  readonly results: Results;
  readonly onSubmit: (texts: readonly string[]) => void;
}): JSX.Element {
  const [texts, setTexts] = useState(samples[0].inputs);
  const submit = (event: Event): void => {
    event.preventDefault();
    onSubmit(texts);
  };
  return (
    <form onSubmit={submit}>
      <div class="fields many">
        {fields.map(({ name, options }, index) => {
          const set = (text: string): void => setTexts(texts.with(index, text));
          if (options)
            return (
              <Choice
                label={name}
                value={texts[index]}
                options={[['', 'Missing'], ...options]}
                onChange={set}
              />
            );
          return (
            <Field
              label={name}
              control={(id) => (
                <input
                  id={id}
                  placeholder="Missing"
                  value={texts[index]}
                  onInput={({ currentTarget }) => set(currentTarget.value)}
                />
              )}
            />
          );
        })}
      </div>
      <button>Predict</button>
    </form>
  );
}

export function TryIt({ results }: { readonly results: Results }): JSX.Element {
  const [predicted, setPredicted] = useState<RowPrediction | undefined>(undefined);
  const { problem, run } = useTask();
  const ask = (answer: () => Promise<RowPrediction>): void => {
    setPredicted(undefined);
    run('Predicting.', () => answer().then(setPredicted));
  };
  const takesPictures = results.fields.length === 0;
  return (
    <>
      <h3>{takesPictures ? 'Try a picture' : 'Try a row'}</h3>
      {takesPictures ? (
        <FileButton
          text="Choose a picture"
          accept="image/png,image/jpeg,image/webp"
          onFiles={([file]) => ask(() => results.tryPicture(file))}
        />
      ) : (
        <RowForm results={results} onSubmit={(texts) => ask(() => results.tryRow(texts))} />
      )}
      <div role="status" class="row answer">
        {predicted?.picture && (
          <Picture picture={predicted.picture} label="The picture, as the model sees it" />
        )}
        {predicted && (
          <p>
            The model says <Prediction predicted={predicted} />
          </p>
        )}
      </div>
      <Problem text={problem} />
    </>
  );
}
