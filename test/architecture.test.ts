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
