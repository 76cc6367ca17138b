import { readFileSync } from 'node:fs';
import { build } from 'esbuild';
import { expect, test } from 'vitest';
import { packageFile } from '../../../../node/package-files.ts';
import { currentPage, PAGE } from '../../../../scripts/flags-table.ts';

test('the flags in the manual are current; if not, run npm run docs:flags', async () => {
  expect(readFileSync(PAGE, 'utf8')).toBe(await currentPage());
});

/** The packages that load with a module, without those that it imports later. */
async function packagesLoadedBy(entry) {
  const { metafile } = await build({
    absWorkingDir: packageFile(),
    entryPoints: [entry],
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
    metafile: true,
    write: false,
    logLevel: 'silent',
  });
  const reached = new Set([entry]);
  for (const file of reached)
    for (const { path, kind } of metafile.inputs[file]?.imports ?? [])
      if (kind !== 'dynamic-import') reached.add(path);
  return [...reached].filter((path) => !(path in metafile.inputs)).join(' ');
}

test.each([
  ['node/cli/main.ts', false],
  ['node/cli/train.ts', false],
  ['node/cli/train-job.ts', false],
  ['shared/jobs/training/plan.ts', true],
])('TF.js loads only once the data is read: with %s, %s', async (entry, loads) => {
  expect((await packagesLoadedBy(entry)).includes('@tensorflow/')).toBe(loads);
});
