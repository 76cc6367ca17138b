import type { JSX } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { plural } from '../../shared/base/format.ts';
import type { ReadOptions } from '../../shared/data/frame/read-options.ts';
import { Card, Problem } from '../dashboard/parts.tsx';
import { useTask } from '../dashboard/use-task.ts';
import type { Results } from '../jobs/results.ts';
import type { OpenTable } from '../jobs/table.ts';
import type { Choices } from '../jobs/training.ts';
import { FileButton } from './file-button.tsx';
import { ReadingOptions } from './reading-options.tsx';
import { TrainForm } from './train-form.tsx';

const jobs = (): Promise<typeof import('../jobs/jobs.ts')> => import('../jobs/jobs.ts');

/** The job and its rows live in this page, so the browser asks before it is closed. */
function useClosingGuard(needed: boolean): void {
  useEffect(() => {
    const ask = (event: Event): void => event.preventDefault();
    if (needed) addEventListener('beforeunload', ask);
    return () => removeEventListener('beforeunload', ask);
  }, [needed]);
}

export function TablePanel({
  link,
  onResults,
}: {
  readonly link: URL;
  readonly onResults: (results: Results) => void;
}): JSX.Element {
  const [files, setFiles] = useState<readonly File[]>([]);
  const [reading, setReading] = useState<ReadOptions>({});
  const [table, setTable] = useState<OpenTable | undefined>(undefined);
  const [notes, setNotes] = useState<readonly string[]>([]);
  const [dragging, setDragging] = useState(false);
  const { busy, problem, run } = useTask();
  useClosingGuard(busy !== undefined);

  const note = (text: string): void => setNotes((earlier) => [...new Set([...earlier, text])]);
  const start = (doing: string, work: () => Promise<void>): void => {
    setNotes([]);
    run(doing, work);
  };
  const read = (chosen: readonly File[], options: ReadOptions = {}): void => {
    setFiles(chosen);
    setReading(options);
    setTable(undefined);
    start('Reading.', async () =>
      setTable(await (await jobs()).openTable(chosen, { ...options, onNotice: note })),
    );
  };
  const train = (open: OpenTable, choices: Choices): void =>
    start('Training. Keep this page open, since it holds the rows.', async () =>
      onResults(await (await jobs()).trainOnTable(open, choices, link, note)),
    );
  const measure = (open: OpenTable, model: readonly File[]): void =>
    start('Measuring the model.', async () => onResults(await (await jobs()).openModel(model, open, note)));
  const drag = (event: DragEvent): void => {
    event.preventDefault();
    setDragging(event.type === 'dragover');
    const dropped = [...(event.dataTransfer?.files ?? [])];
    if (event.type !== 'drop' || dropped.length === 0 || busy) return;
    if ([...(event.dataTransfer?.items ?? [])].some((item) => item.webkitGetAsEntry()?.isDirectory))
      setNotes(['That is a folder. Press “Choose a folder of pictures” to open it.']);
    else read(dropped);
  };

  return (
    <Card title="Train a model">
      <fieldset disabled={busy !== undefined}>
        <div class={`drop ${dragging ? 'over' : ''}`} onDragOver={drag} onDragLeave={drag} onDrop={drag}>
          <p class="grow">
            {table ? (
              <>
                <strong>
                  <bdi>{table.name}</bdi>
                </strong>{' '}
                has {plural(table.rows, 'row')} and {plural(table.columns.length, 'column')}.
              </>
            ) : (
              'Drop a CSV, Excel, Parquet, Arrow or JSON Lines file here.'
            )}
          </p>
          <FileButton text="Choose a file" takes="several" onFiles={read} />
          <FileButton text="Choose a folder of pictures" takes="folder" onFiles={read} />
        </div>
        {files.length > 0 && (
          <ReadingOptions options={reading} onChange={(options) => read(files, options)} />
        )}
        {table && (
          <TrainForm table={table} onTrain={(choices) => train(table, choices)}>
            <FileButton
              text="Measure a saved model"
              takes="several"
              onFiles={(model) => measure(table, model)}
            />
          </TrainForm>
        )}
      </fieldset>
      <div role="status">
        {busy && <p class="banner">{busy}</p>}
        {notes.map((text) => (
          <p class="muted">{text}</p>
        ))}
      </div>
      <Problem text={problem} />
    </Card>
  );
}
