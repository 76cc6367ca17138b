// Debian's WebKitGTK has Safari's engine. Playwright drives only its own build, so this speaks WebDriver.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createServer } from 'node:net';
import { expect } from 'vitest';
import { onPath } from '../../scripts/chromium.mjs';
import { requirePrivateNetwork } from '../../scripts/namespaces.mjs';
import { scratch, until } from './cli.ts';

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** One window of WebKit, on a screen of its own. */
export async function launchWebKit() {
  requirePrivateNetwork();
  for (const program of ['Xvfb', 'WebKitWebDriver'])
    expect(onPath([program]).some(existsSync), 'Install webkit2gtk-driver and xvfb').toBe(true);
  // The screen has only an abstract socket, which belongs to this network namespace.
  const screen = spawn('Xvfb', ['-displayfd', '1', '-nolisten', 'tcp', '-nolisten', 'unix'], {
    stdio: ['ignore', 'pipe', 'ignore'],
  });
  const [display] = await once(screen.stdout, 'data');
  const port = await freePort();
  const driver = spawn('WebKitWebDriver', [`--port=${port}`], {
    stdio: 'ignore',
    detached: true,
    env: {
      PATH: process.env.PATH,
      HOME: scratch('home'),
      DISPLAY: `:${String(display).trim()}`,
      // WebKit takes the language of its pages from this.
      LANG: 'en_US.UTF-8',
      // Safari gives an isolated page shared memory by itself, and WebKitGTK only when asked.
      JSC_useSharedArrayBuffer: '1',
      WEBKIT_DISABLE_COMPOSITING_MODE: '1',
    },
  });
  const close = () => {
    // The driver leads a process group, which holds the browser too.
    process.kill(-driver.pid, 'SIGKILL');
    screen.kill();
  };
  const address = `http://127.0.0.1:${port}`;
  const post = async (route, body) => {
    const response = await fetch(address + route, { method: 'POST', body: JSON.stringify(body) });
    const { value } = await response.json();
    if (!response.ok) throw new Error(`WebKit refused ${route}: ${value.message}`);
    return value;
  };
  await until(() => {
    expect(driver.exitCode).toBeNull();
    return fetch(`${address}/status`).catch(() => undefined);
  });
  const { sessionId } = await post('/session', { capabilities: {} }).catch((error) => {
    close();
    throw error;
  });
  return {
    close,
    open: (url) => post(`/session/${sessionId}/url`, { url }),
    evaluate: (run, ...args) =>
      post(`/session/${sessionId}/execute/sync`, { script: `return (${run})(...arguments)`, args }),
  };
}

/** Fills in the page's form, and presses Join. */
export async function joinInWebKit(browser, link, { threads = 1, allowCode = false } = {}) {
  await browser.open(link);
  await until(() => browser.evaluate(() => document.querySelector('form input[type=number]') !== null));
  await browser.evaluate((count) => {
    const field = document.querySelector('form input[type=number]');
    field.value = count;
    field.dispatchEvent(new Event('input'));
  }, threads);
  if (allowCode) await browser.evaluate(() => document.querySelector('form input[type=checkbox]').click());
  await browser.evaluate(() => document.querySelector('form button').click());
}
