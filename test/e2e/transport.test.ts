import { expect, onTestFinished, test } from 'vitest';
import { launchChromium } from '../../scripts/chromium.mjs';
import {
  expectWholeRun,
  largestDifference,
  start,
  startTraining,
  startWorker,
  tableFile,
  train,
  withFault,
} from '../support/cli.ts';
import { joinInTab } from '../support/tab.ts';

const MODEL = ['--hidden', '200,200', '--optimizer', 'sgd', '--epochs', 5];
const JOB = [...MODEL, '--batch-size', 32, '--micro-batch', 8];
const data = tableFile(128);
let reference;

/** Each worker's link is the one to the next in the ring. */
async function expectLinks(run, links) {
  expectWholeRun(await run.succeeded(), 20, 640);
  expect(run.done.workers.map(({ link }) => link).sort()).toEqual(links);
  reference ??= await train(data, ...JOB);
  expect(largestDifference(run.out, reference.out)).toBeLessThan(1e-5);
}

test('one ring has TLS between its Node workers, and WebRTC to and from its tab', async () => {
  const run = startTraining(data, [...JOB, '--workers', 2, '--min-workers', 3, '--transport', 'tls']);
  const browser = await launchChromium();
  onTestFinished(() => browser.close());
  await joinInTab(browser, (await run.event('listening')).join);
  await expectLinks(run, ['tls', 'webrtc', 'webrtc']);
  expect(run.notices()).not.toContain('links by WebRTC');
});

test.each(['tls', 'auto'])('under %s, a worker from before TLS links uses WebRTC', async (transport) => {
  const run = startTraining(data, [...JOB, '--workers', 2, '--min-workers', 3, '--transport', transport]);
  startWorker((await run.event('listening')).join, 'old', [], withFault('featureless'));
  await expectLinks(run, ['tls', 'webrtc', 'webrtc']);
  expect(run.notices().includes('"old" links by WebRTC')).toBe(transport === 'tls');
});

test('each job of a standing mesh gets the links that it asks for, and WebRTC by default', async () => {
  const mesh = start(['coordinator', '--json', '--threads', 1, '--workers', 2]);
  const { admin } = await mesh.event('listening');
  const submitted = [...JOB, '--mesh', admin, '--min-workers', 2];
  for (const [flags, link] of [
    [['--transport', 'auto'], 'tls'],
    [[], 'webrtc'],
    [['--transport', 'tls'], 'tls'],
  ])
    await expectLinks(startTraining(data, [...submitted, ...flags]), [link, link]);
});

test.each([
  [[], 'tls'],
  [['--transport', 'webrtc'], 'webrtc'],
])('--sync auto with the flags %j links by %s', async (flags, link) => {
  const { done } = await train(data, ...JOB, '--workers', 2, '--sync', 'auto', ...flags);
  expect(done.workers.map((worker) => worker.link)).toEqual([link, link]);
});

test('two workers that stall together keep their TLS link, and lose no step', async () => {
  const run = startTraining(data, [...JOB, '--workers', 0, '--min-workers', 2, '--transport', 'tls']);
  const { join } = await run.event('listening');
  const workers = ['a', 'b'].map((name) => startWorker(join, name, [], withFault('SIGSTOP compute 6')));
  for (const name of ['a', 'b']) await run.said(new RegExp(`waits for worker "${name}"`));
  for (const { child } of workers) child.kill('SIGCONT');
  await expectLinks(run, ['tls', 'tls']);
  expect(run.notices()).not.toMatch(/goes back|left|removed/);
});
