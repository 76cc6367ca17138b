import { mkdirSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { openInputs } from '../../../../node/io/open-inputs.ts';
import { scratch } from '../../../support/cli.ts';

test("a folder's brackets are no pattern, and Excel's lock file is no data", async () => {
  const folder = `${scratch('Files (x86)')}/[raw]`;
  mkdirSync(folder, { recursive: true });
  for (const name of ['a.csv', '~$a.csv', 'b.txt']) writeFileSync(`${folder}/${name}`, 'x\n1\n');
  for (const pattern of [`${folder}/*.csv`, `${folder}\\*.csv`])
    expect((await openInputs([pattern])).files.map(({ name }) => name)).toEqual([`${folder}/a.csv`]);
});
