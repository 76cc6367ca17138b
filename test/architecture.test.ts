import { ESLint } from 'eslint';
import typescript from 'typescript-eslint';
import { expect, test } from 'vitest';
import { packageFile } from '../node/package-files.ts';

// These rules need no types, and loading them would take most of the time.
const eslint = new ESLint({ cwd: packageFile(), overrideConfig: typescript.configs.disableTypeChecked });

test.each([
  ['shared/base/share.ts', "import 'node:fs';"],
  ['shared/base/share.ts', "import '../node/package-files.ts';"],
  ['shared/base/share.ts', 'export const page = document;'],
  ['node/package-files.ts', "import '../web/main.tsx';"],
  ['web/main.tsx', "import '../node/package-files.ts';"],
])('the linter keeps %s from holding: %s', async (file, code) => {
  const [{ messages }] = await eslint.lintText(code, { filePath: packageFile(file) });
  expect(messages.filter(({ ruleId }) => ruleId?.startsWith('no-restricted-'))).toHaveLength(1);
});

test.each([
  ['const [a, b] = [x, y];', 1],
  ['let [a, [b]] = [x, y] as const;', 1],
  ['[a, b] = [b, a];', 1],
  ['f((end += size) - size);', 1],
  ['const a = (this.b ??= make());', 1],
  ['a = b = 0;', 1],
  ['list.forEach((item) => (last = item));', 1],
  ['f(count++);', 1],
  ['const [a, b] = pair;', 0],
  ['const [first] = [...set];', 0],
  ['for (at = 0, to = 0; at < end; at += 2, to++) bytes[to] = bytes[at];', 0],
])('in %s the linter finds %i statements that do two things', async (code, count) => {
  const [{ messages }] = await eslint.lintText(code, { filePath: packageFile('shared/base/share.ts') });
  expect(messages.filter(({ fatal }) => fatal)).toEqual([]);
  expect(messages.filter(({ ruleId }) => ruleId === 'no-restricted-syntax')).toHaveLength(count);
});
