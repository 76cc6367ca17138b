import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import * as library from '../../../node/index.ts';
import { packageFile } from '../../../node/package-files.ts';
import { fixture } from '../../support/cli.ts';
import { surfacesOf } from '../../support/surface.ts';

/** Each line is a promise to users: a name, and its members. Add to the file, and never take from it. */
const lines = readFileSync(fixture('public-surface.txt'), 'utf8').trim().split('\n');
const pinned = lines.map((line) => {
  const [kind, runtime, name, ...members] = line.split(' ');
  return { kind, runtime, name, names: [name, ...members.map((member) => name + member)] };
});

test('the published types have every pinned name, and export nothing that is not pinned', () => {
  const [node, web] = surfacesOf(
    ...['node', 'web'].map((folder) => packageFile('dist', 'types', folder, 'index.d.ts')),
  );
  const missing = (surface, wanted) =>
    wanted.flatMap(({ names }) => names).filter((name) => !surface.includes(name));
  expect(missing(node, pinned)).toEqual([]);
  expect(
    missing(
      web,
      pinned.filter(({ runtime }) => runtime === 'both'),
    ),
  ).toEqual([]);
  expect(node.filter((name) => !/[.#]/.test(name))).toEqual(pinned.map(({ name }) => name).sort());
});

test('the package has every pinned value', () => {
  const values = pinned.filter(({ kind }) => kind === 'value').map(({ name }) => name);
  expect(Object.keys(library).sort()).toEqual(values.sort());
});
