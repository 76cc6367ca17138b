import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { packageFile } from '../node/package-files.ts';
import { gradmesh, writeScratch } from './support/cli.ts';

const docs = readdirSync(packageFile('docs')).filter((name) => name.endsWith('.md'));
const pages = ['README.md', 'CONTRIBUTING.md', ...docs.map((name) => `docs/${name}`)];
const anchorsIn = (path) =>
  [...readFileSync(path, 'utf8').matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

test.each(pages)('the links of %s lead somewhere', (name) => {
  const page = packageFile(name);
  const broken = [...readFileSync(page, 'utf8').matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].filter(
    ([, file, anchor]) => {
      const target = file ? resolve(dirname(page), file) : page;
      return !existsSync(target) || (anchor && !anchorsIn(target).includes(anchor));
    },
  );
  expect(broken.map(([link]) => link)).toEqual([]);
});

test('the source files and folders that the pages name exist', () => {
  const named = pages.flatMap(
    (name) =>
      readFileSync(packageFile(name), 'utf8').match(
        /(?<=`)(shared|node|web|python|test|scripts|bench)\/[\w./-]*(?=`)/g,
      ) ?? [],
  );
  expect(named).toContain('shared/jobs/driver/driver.ts');
  expect(named.filter((path) => !existsSync(packageFile(path)))).toEqual([]);
});

test('the module in the manual learns its line on two ranks', async () => {
  const [, source] = /```js\n([^]*?)```/.exec(readFileSync(packageFile('docs', 'own-code.md'), 'utf8'));
  const { stdout } = await gradmesh('run', writeScratch('train.mjs', source), 200, '--workers', 2);
  expect(JSON.parse(/\[[^[]*\]\s*$/.exec(stdout)[0])).toEqual([expect.closeTo(2, 2), expect.closeTo(1, 2)]);
});
