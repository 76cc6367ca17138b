// Builds the command and the page, the library for Node and for browsers, and its type declarations.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { createBuilder } from 'vite';
import { hashOfSources, STAMP } from './build-stamp.mjs';
import { root } from './setup.mjs';

const sources = hashOfSources();
for (const path of [STAMP, `${root}/dist/types`]) rmSync(path, { recursive: true, force: true });
const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
const types = once(
  spawn(process.execPath, [tsc, '-p', 'tsconfig.types.json'], { cwd: root, stdio: 'inherit' }),
  'exit',
);
for (const file of ['vite.config.ts', 'vite.library.config.ts']) {
  await (await createBuilder({ configFile: `${root}/${file}` })).buildApp();
}
const [status] = await types;
if (status === 0) writeFileSync(STAMP, sources);
process.exitCode = status ?? 1;
