// Builds the command and the page, the library for Node and for browsers, and its type declarations.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { createBuilder } from 'vite';
import { root } from './setup.mjs';

rmSync(`${root}/dist/types`, { recursive: true, force: true });
const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
const types = once(
  spawn(process.execPath, [tsc, '-p', 'tsconfig.types.json'], { cwd: root, stdio: 'inherit' }),
  'exit',
);
for (const file of ['vite.config.ts', 'vite.library.config.ts']) {
  await (await createBuilder({ configFile: `${root}/${file}` })).buildApp();
}
const [status] = await types;
process.exitCode = status ?? 1;
