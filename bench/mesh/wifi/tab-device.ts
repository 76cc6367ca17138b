/**
 * A device with an open browser. It prints a line when it is ready, joins by the link that it then
 * reads, and ends when its input does. Usage: PROFILE_FOLDER
 */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { chromium } from 'playwright-core';
import { CHROMIUM_ARGS, findChromium } from '../../../scripts/chromium.mjs';
import { pressJoin } from '../../tab.ts';

const program = findChromium();
if (!program) throw new Error('This needs Chromium. Install it, or set CHROMIUM_BIN.');
const child = spawn(
  program,
  [
    ...CHROMIUM_ARGS,
    '--headless',
    '--no-sandbox',
    '--no-first-run',
    '--ignore-certificate-errors',
    '--remote-debugging-port=0',
    `--user-data-dir=${process.argv[2]}`,
    'about:blank',
  ],
  { stdio: ['ignore', 'ignore', 'pipe'], detached: true },
);
// The browser's helper processes are in its group.
process.on('exit', () => child.pid && child.exitCode === null && process.kill(-child.pid, 'SIGKILL'));
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

const endpoint = await new Promise<string>((resolve, reject) => {
  createInterface({ input: child.stderr })
    .on('line', (line) => line.startsWith('DevTools listening') && resolve(line.slice(line.indexOf('ws:'))))
    .on('close', () => reject(new Error('Chromium ended at its start.')));
});
const browser = await chromium.connectOverCDP(endpoint);
const [page] = browser.contexts()[0].pages();
// A browser that has just started is busy with itself.
await sleep(3000);
const input = createInterface({ input: process.stdin }).on('close', () => process.exit());
console.log('ready');
const [link] = (await once(input, 'line')) as [string];
await pressJoin(page, link);
// This only detaches. While attached, Playwright is sent a copy of every WebSocket message, and so of every row.
await browser.close();
