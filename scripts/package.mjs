// Installs the package as users would, outside the checkout and with no compiler, and tests what arrived.
import { cpSync, mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { installAndBuild, root, run } from './setup.mjs';
import { runIsolated } from './system.mjs';

const UNTRACKED = ['node_modules', 'dist', '.venv', '.git'];

installAndBuild();
const folder = mkdtempSync(join(tmpdir(), 'gradmesh-package-'));
process.on('exit', () => rmSync(folder, { recursive: true, force: true }));

run('npm', ['pack', '--silent', '--ignore-scripts', '--pack-destination', folder]);
const tarball = join(folder, readdirSync(folder)[0]);

// A repository of its own, so that what is not yet committed is tested too.
const repository = join(folder, 'repository');
cpSync(root, repository, { recursive: true, filter: (path) => !UNTRACKED.includes(basename(path)) });
const git = ['-c', 'user.name=gradmesh', '-c', 'user.email=gradmesh@localhost', '-c', 'commit.gpgsign=false'];
for (const step of [
  ['init', '--quiet'],
  ['add', '.'],
  ['commit', '--quiet', '--message=All'],
])
  run('git', [...git, ...step], { cwd: repository });

const sources = { tarball: [tarball, '--omit=optional'], git: [`git+${pathToFileURL(repository).href}`] };
for (const [name, args] of Object.entries(sources)) {
  const cwd = join(folder, name);
  mkdirSync(cwd);
  writeFileSync(join(cwd, 'package.json'), '{ "private": true, "type": "module" }\n');
  const env = { ...process.env, CC: 'false', CXX: 'false' };
  run('npm', ['install', '--no-audit', '--no-fund', '--prefer-offline', ...args], { cwd, env });
}
process.env.GRADMESH_INSTALLED = folder;
runIsolated(['node_modules/vitest/vitest.mjs', 'run', '--project', 'package']);
