import type { JSX } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import { formatMetric, plural } from '../../shared/base/format.ts';
import { Chart, type Line } from '../dashboard/chart.tsx';
import { Card, Choice, Facts, Problem } from '../dashboard/parts.tsx';
import { useTask } from '../dashboard/use-task.ts';
import type { Results } from '../jobs/results.ts';
import { ConfusionMatrix } from './confusion-matrix.tsx';
import { Samples } from './samples.tsx';
import { TryIt } from './try-it.tsx';

/** Time for the browser to start reading it. */
const DOWNLOAD_MILLISECONDS = 60_000;

async function download(name: string, bytes: Promise<Uint8Array>): Promise<void> {
  const href = URL.createObjectURL(new Blob([(await bytes) as Uint8Array<ArrayBuffer>]));
  Object.assign(document.createElement('a'), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), DOWNLOAD_MILLISECONDS);
}

function Downloads({ results }: { readonly results: Results }): JSX.Element {
  const { busy, problem, run } = useTask();
  return (
    <>
      <div class="row">
        <button
          class="primary"
          onClick={() => run('Packing.', () => download('model.zip', results.modelBytes()))}
        >
          Download the model
        </button>
        <button
          onClick={() => run('Predicting.', () => download('predictions.csv', results.predictionBytes()))}
        >
          Download the predictions
        </button>
        <span role="status" class="muted">
          {busy ?? 'They are kept only while this page is open.'}
        </span>
      </div>
      <Problem text={problem} />
    </>
  );
}

function Findings({ results }: { readonly results: Results }): JSX.Element {
  const { title, rows, heldOut, metrics, confusion, residuals } = results;
  const lines = useMemo(
    (): Line[] => [{ label: 'Actual less predicted', colour: 0, style: 'dots', points: residuals }],
    [results],
  );
  return (
    <>
      <p class="muted">
        <bdi>{title}</bdi>, measured on {plural(rows, heldOut ? 'held-out row' : 'row')}.
      </p>
      <Facts facts={Object.entries(metrics).map(([name, value]) => [name, formatMetric(name, value)])} />
      <Downloads results={results} />
      {confusion && (
        <>
          <h3>Confusion matrix</h3>
          <ConfusionMatrix {...confusion} />
        </>
      )}
      {residuals.length > 0 && (
        <>
          <h3>Residuals</h3>
          <Chart description="Residuals against predictions" across="Predicted" lines={lines} />
        </>
      )}
      <h3>Sample predictions</h3>
      <Samples results={results} />
      <TryIt results={results} />
    </>
  );
}

export function ResultsPanel({ all }: { readonly all: readonly Results[] }): JSX.Element {
  const [shown, setShown] = useState(all.length - 1);
  // The page is drawn several times a second, and results never change.
  const findings = useMemo(() => <Findings key={shown} results={all[shown]} />, [shown]);
  const options = all.map(({ title }, index) => [index, `${index + 1}: ${title}`] as const);
  return (
    <Card title="Results">
      {all.length > 1 && <Choice label="Results of" value={shown} options={options} onChange={setShown} />}
      {findings}
    </Card>
  );
}
