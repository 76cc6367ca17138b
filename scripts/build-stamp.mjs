// Tells whether dist was built from the sources as they are now.
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const FOLDERS = ['shared', 'node', 'web', 'scripts'];

export const STAMP = `${root}dist/.sources-hash`;

export function hashOfSources() {
  const inFolders = FOLDERS.flatMap((folder) =>
    readdirSync(root + folder, { recursive: true }).map((path) => `${folder}/${path}`),
  );
  const settings = readdirSync(root).filter((name) => /^(package|tsconfig|vite\.)/.test(name));
  const hash = createHash('sha256');
  for (const path of [...inFolders, ...settings].sort()) {
    if (!path.includes('.types') && statSync(root + path).isFile())
      hash.update(`${path}\0`).update(readFileSync(root + path));
  }
  return hash.digest('hex');
}

export const isBuilt = () => existsSync(STAMP) && readFileSync(STAMP, 'utf8') === hashOfSources();
