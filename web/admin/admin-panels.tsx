import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { MeshView } from '../dashboard/use-mesh.ts';
import type { Results } from '../jobs/results.ts';
import { PastRuns } from './past-runs.tsx';
import { ResultsPanel } from './results-panel.tsx';
import { TablePanel } from './table-panel.tsx';

export function AdminPanels({ link, mesh }: { readonly link: URL; readonly mesh: MeshView }): JSX.Element {
  const [results, setResults] = useState<readonly Results[]>([]);
  const add = (latest: Results): void => setResults((earlier) => [...earlier, latest]);
  return (
    <>
      {mesh.viewer?.standing && <TablePanel link={link} onResults={add} />}
      {results.length > 0 && <ResultsPanel key={results.length} all={results} />}
      {mesh.jobs.length > 1 && <PastRuns link={link} jobs={mesh.jobs} />}
    </>
  );
}
