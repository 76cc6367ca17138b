// Serves the page from its sources, with hot reload, against a mesh on loopback that trains the demo.
// Arguments go to `gradmesh demo`. Only the page follows edits: the coordinator and its worker run the build.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { installAndBuild, root } from './setup.mjs';

/** @typedef {{ event: string, join: string, admin: string, message: string }} Event */

/**
 * Starts the built command, and passes its events on.
 * @type {(args: string[], onEvent?: (event: Event) => void) => import('node:child_process').ChildProcess}
 */
function gradmesh(args, onEvent) {
  const child = spawn(process.execPath, [join(root, 'dist/node/gradmesh.cjs'), ...args, '--json'], {
    stdio: ['ignore', 'pipe', 'inherit'],
    env: { ...process.env, GRADMESH_END_WITH_PARENT: '1' },
  });
  createInterface({ input: child.stdout }).on('line', (line) => onEvent?.(JSON.parse(line)));
  return child;
}

/**
 * Vite serves the page at each link, and passes the routes below a link on to the coordinator.
 * @type {(links: URL[]) => Promise<import('vite').ViteDevServer>}
 */
async function servePage(links) {
  const { createServer } = await import('vite');
  const { default: prefresh } = await import('@prefresh/vite');
  const server = await createServer({
    configFile: join(root, 'vite.config.ts'),
    logLevel: 'info',
    clearScreen: false,
    plugins: [prefresh({ include: '**/web/{admin,dashboard}/**' })],
    // Vite reloads the page whenever it meets a new dependency, so it is told where to find them all.
    optimizeDeps: {
      entries: ['index.html', 'worker/*thread.ts'],
      include: ['@prefresh/core', '@prefresh/utils'],
    },
    server: {
      host: '127.0.0.1',
      // As from the coordinator: these give the page shared memory.
      headers: {
        'Cross-Origin-Opener-Policy': 'same-origin',
        'Cross-Origin-Embedder-Policy': 'require-corp',
      },
      proxy: Object.fromEntries(
        links.map(({ pathname, origin }) => [`^${pathname}[^?]`, { target: origin, ws: true }]),
      ),
    },
  });
  return server.listen();
}

installAndBuild();
const folder = mkdtempSync(join(tmpdir(), 'gradmesh-dev-'));
process.on('exit', () => rmSync(folder, { recursive: true, force: true }));

/** @type {Event} */
const links = await new Promise((resolve) => {
  const args = ['coordinator', '--port', '0', '--workers', '1', '--threads', '1'];
  const coordinator = gradmesh(args, (event) => {
    if (event.event === 'listening') resolve(event);
    else if (event.event === 'notice') console.error(event.message);
  });
  process.on('SIGINT', () => coordinator.kill('SIGINT'));
  coordinator.on('exit', (status) => process.exit(status ?? 1));
});
const server = await servePage([new URL(links.join), new URL(links.admin)]);
const onVite = (/** @type {string} */ link) => new URL(new URL(link).pathname, server.resolvedUrls?.local[0]);
console.log(`Watch or join: ${onVite(links.join)}\nAdmin link:    ${onVite(links.admin)}`);
console.log('Edits in web/ appear at once. Ctrl-C ends the mesh.');

const demo = ['demo', '--mesh', links.admin, '--epochs', '1000', '--out', join(folder, 'model')];
const [status] = await once(gradmesh([...demo, ...process.argv.slice(2)]), 'exit');
// The mesh outlives the demo, for jobs from the admin page, unless the demo's arguments were wrong.
if (status === 2) process.exit(status);
