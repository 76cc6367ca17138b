// The Node code under path.win32 and a stand-in for Windows's file system. It does not run Windows.
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { folder, state } from 'node:fs/promises';
import { isDynamicPattern } from 'tinyglobby';
import { afterAll, beforeEach, expect, test, vi } from 'vitest';
import { disk } from '../../node/io/disk.ts';
import { splitPattern } from '../../node/io/glob-root.ts';
import { programFor } from '../../scripts/setup.mjs';

vi.mock('node:path', async (original) => (await original()).win32);
vi.mock('node:timers/promises', () => ({ setTimeout: async () => undefined }));
vi.mock('node:fs/promises', async (original) => {
  const actual = await original();
  const { tmpdir } = await import('node:os');
  const { windowsDisk } = await import('../support/windows-disk.ts');
  return windowsDisk(actual, await actual.mkdtemp(`${tmpdir()}/gradmesh-drive-`));
});

const bytes = (text) => new TextEncoder().encode(text);
const contents = (path) => readFileSync(`${folder}/${path}`, 'utf8');
const listing = () => readdirSync(folder, { recursive: true }).sort();

beforeEach(() => {
  rmSync(folder, { recursive: true });
  mkdirSync(`${folder}/My Data`, { recursive: true });
  writeFileSync(`${folder}/My Data/out.csv`, 'old');
  state.held.clear();
  state.protectedFolders.clear();
});
afterAll(() => rmSync(folder, { recursive: true }));

test.each([
  ['Q:\\runs\\model', 'folder', /its drive "Q:\\" does not exist/],
  ['Q:/out.csv', 'file', /its drive "Q:\\" does not exist/],
  ['\\\\server\\share\\model', 'folder', /its drive "\\\\server\\share\\" does not exist/],
  ['C:\\My Data\\run 12:30', 'folder', /Windows allows no : in a name/],
  ['C:\\My Data\\out.csv\\model', 'folder', /a part of its path is not a folder/],
])('%s is refused before any work', async (path, kind, problem) => {
  await expect(disk.requireWritable(path, kind)).rejects.toThrow(problem);
});

test("a folder's permissions and a file that is open elsewhere are found before any work", async () => {
  await disk.requireWritable('C:\\My Data\\new\\model', 'folder');
  await disk.requireWritable('C:\\My Data\\out.csv', 'file');
  state.held.set('C:\\My Data\\out.csv', Infinity);
  await expect(disk.requireWritable('C:\\My Data\\out.csv', 'file')).rejects.toThrow(
    /another program has it open/,
  );
  state.protectedFolders.add('C:\\My Data');
  await expect(disk.requireWritable('C:\\My Data\\model', 'folder')).rejects.toThrow(/permission is denied/);
  expect(listing()).toEqual(['My Data', 'My Data/out.csv']);
});

test('files are written in the root of a drive', async () => {
  await disk.write('C:\\out.csv', [bytes('a')]);
  await disk.append('C:\\out.csv', bytes('b'));
  expect(contents('out.csv')).toBe('ab');
});

test('a write waits for a scanner to let go, and leaves the old file if a program never does', async () => {
  const path = 'C:\\My Data\\out.csv';
  state.held.set(path, 3);
  await disk.write(path, [bytes('new')]);
  state.held.set(path, Infinity);
  await expect(disk.write(path, [bytes('newer')])).rejects.toThrow(/another program has it open; close it/);
  expect([contents('My Data/out.csv'), listing()]).toEqual(['new', ['My Data', 'My Data/out.csv']]);
});

test('a model is saved, and saved again while its old weights are open', async () => {
  const save = (weights) =>
    disk.writeFolder(
      'C:\\My Data\\model\\',
      new Map([
        [weights, bytes('')],
        ['model.json', bytes(weights)],
      ]),
      /\.bin$/,
    );
  state.held.set('C:\\My Data\\model', 2);
  await save('a.bin');
  state.held.set('C:\\My Data\\model\\a.bin', Infinity);
  await save('b.bin');
  expect(contents('My Data/model/model.json')).toBe('b.bin');
  state.held.clear();
  await save('c.bin');
  expect(readdirSync(`${folder}/My Data/model`).sort()).toEqual(['c.bin', 'model.json']);
});

test("a model's files are read beside it, and on no other drive or share", async () => {
  const model = 'C:\\My Data\\model.json';
  expect(String(await disk.readBeside(model, './out.csv'))).toBe('old');
  for (const name of ['..\\out.csv', 'D:\\out.csv', '\\out.csv', '\\\\server\\share\\out.csv'])
    await expect(disk.readBeside(model, name)).rejects.toThrow(/lies outside its folder/);
});

test.each([
  ['C:\\*.csv', 'C:\\', '*.csv'],
  ['C:\\My Data\\**\\part-*.csv', 'C:\\My Data', '**/part-*.csv'],
  ['C:/Program Files (x86)/[raw]\\*.csv', 'C:\\Program Files (x86)\\[raw]', '*.csv'],
  ['\\\\server\\share\\logs\\*.csv', '\\\\server\\share\\logs', '*.csv'],
  ['\\\\?\\C:\\logs\\*.csv', '\\\\?\\C:\\logs', '*.csv'],
  ['.\\*.csv', '.', '*.csv'],
])('the pattern %s starts in its own folder', async (path, root, pattern) => {
  mkdirSync(`${folder}/Program Files (x86)/[raw]`, { recursive: true });
  expect(await splitPattern(path, isDynamicPattern)).toEqual({ root, pattern });
});

test('the scripts start npm without cmd.exe, so spaces in paths stay whole', () => {
  const execPath = 'C:\\Program Files\\nodejs\\node.exe';
  const system = { platform: 'win32', execPath, env: {} };
  expect(programFor('npm', system)).toEqual([
    execPath,
    'C:\\Program Files\\nodejs\\node_modules\\npm\\bin\\npm-cli.js',
  ]);
  const env = { npm_execpath: 'C:\\Users\\A B\\npm\\bin\\npm-cli.js' };
  expect(programFor('npx', { ...system, env })).toEqual([execPath, 'C:\\Users\\A B\\npm\\bin\\npx-cli.js']);
  expect(programFor('git', system)).toEqual(['git']);
  expect(programFor('npm', { ...system, platform: 'linux' })).toEqual(['npm']);
});
