import { existsSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { launchChromium, onPath } from '../../scripts/chromium.mjs';
import { connectHost, createHost } from '../../scripts/namespaces.mjs';
import { expectWholeRun, largestDifference, startTraining, tableFile, train } from '../support/cli.ts';
import { joinIn } from '../support/stock-browser.ts';
import { joinInTab } from '../support/tab.ts';

const JOB = ['--hidden', 32, '--batch-size', 32, '--micro-batch', 8, '--workers', 0, '--min-workers', 2];

test('Firefox on wasm and Chromium end with the same hash', async () => {
  // Firefox's WebRTC uses only the interface that leads to the page, and never loopback.
  const other = await createHost();
  onTestFinished(() => void other.close());
  connectHost(other, 6);
  const data = tableFile(256);
  const args = [...JOB, '--epochs', 4];
  const run = startTraining(data, [...args, '--lan'], other);
  const { join } = await run.event('listening');
  const executablePath = [process.env.FIREFOX_BIN, ...onPath(['firefox-esr', 'firefox'])].find(
    (path) => path && existsSync(path),
  );
  expect(executablePath, 'Install Firefox, or set FIREFOX_BIN').toBeDefined();
  const extraPrefsFirefox = {
    'media.peerconnection.ice.obfuscate_host_addresses': false,
    'network.manage-offline-status': false,
  };
  await joinIn({ browser: 'firefox', executablePath, extraPrefsFirefox, acceptInsecureCerts: true }, join);
  const chromium = await launchChromium();
  onTestFinished(() => chromium.close());
  await joinInTab(chromium, join, { trusting: true });
  expectWholeRun(await run.succeeded(), 32, 1024);
  expect(
    run.done.workers.map(({ runtime, backend, link, rows }) => [runtime, backend, link, rows > 0]),
  ).toEqual(Array(2).fill(['browser', 'wasm', 'webrtc', true]));
  expect(
    largestDifference(run.out, (await train(data, ...args, '--workers', 1, '--min-workers', 1)).out),
  ).toBeLessThan(1e-3);
});
