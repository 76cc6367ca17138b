import { describe, expect, test } from 'vitest';
import {
  expectWholeRun,
  fixture,
  largestDifference,
  startTraining,
  startWorker,
  tableFile,
  train,
  withFault,
} from '../support/cli.ts';
import { childrenOf } from '../support/processes.ts';

const JOB = [
  '--model',
  fixture('models', 'dropout.mjs'),
  '--optimizer',
  'sgd',
  '--lr',
  0.05,
  '--batch-size',
  24,
  '--micro-batch',
  4,
  '--threads',
  1,
];
const data = tableFile(100);
const references = new Map();

async function expectUndisturbed(run, epochs = 8) {
  await run.succeeded();
  expectWholeRun(run, 5 * epochs, 100 * epochs);
  if (!references.has(epochs)) references.set(epochs, await train(data, ...JOB, '--epochs', epochs));
  const reference = references.get(epochs);
  expect(largestDifference(run.out, reference.out)).toBeLessThan(1e-4);
  expect(run.all('epoch').map(({ loss }) => loss)).toEqual(
    reference.all('epoch').map(({ loss }) => expect.closeTo(loss, 4)),
  );
}

const namesOf = (run) => run.done.workers.map(({ name }) => name).sort();
const linksOf = (run) => [...new Set(run.done.workers.map(({ link }) => link))];

/** Two local workers and a faulty third, all in the ring from the first step. */
async function startWithFaulty(fault, { transport = 'webrtc', workerArgs = [] } = {}) {
  const ring = ['--workers', 2, '--min-workers', 3, '--transport', transport];
  const run = startTraining(data, [...JOB, '--epochs', 8, ...ring]);
  const { join } = await run.event('listening');
  return { run, join, faulty: startWorker(join, 'faulty', workerArgs, withFault(fault)) };
}

async function replaceFaulty(run, join, pattern) {
  await run.said(pattern);
  startWorker(join, 'spare');
  await expectUndisturbed(run);
  expect(namesOf(run)).toEqual(['local-1', 'local-2', 'spare']);
}

describe.each(['webrtc', 'tls'])('over %s', (transport) => {
  describe.each([
    ['SIGKILL', /"faulty" left: its connection closed[^]*Paused: 2 of the 3/],
    ['SIGSTOP', /"faulty" left: it stopped answering[^]*Paused: 2 of the 3/],
  ])('%s', (signal, pattern) => {
    test.each(['compute', 'reduce-scatter', 'all-gather', 'commit'])(
      'during %s changes nothing',
      async (phase) => {
        const { run, join } = await startWithFaulty(`${signal} ${phase} 12`, { transport });
        await replaceFaulty(run, join, pattern);
        expect(linksOf(run)).toEqual([transport]);
      },
    );
  });

  test('a worker that thaws connects again by itself', async () => {
    const { run, faulty } = await startWithFaulty('SIGSTOP all-gather 7', { transport });
    await run.said(/Paused/);
    faulty.child.kill('SIGCONT');
    await expectUndisturbed(run);
    expect(namesOf(run)).toContain('faulty');
    expect(linksOf(run)).toEqual([transport]);
    expect((await faulty.succeeded()).stdout).toContain('Trying again');
  });

  test('when all workers die, new ones finish the job', async () => {
    const run = startTraining(data, [
      ...JOB,
      '--transport',
      transport,
      '--epochs',
      8,
      '--workers',
      0,
      '--min-workers',
      2,
    ]);
    const { join } = await run.event('listening');
    for (const name of ['a', 'b']) startWorker(join, name, [], withFault('SIGKILL compute 17'));
    await run.said(/goes back to step 0/);
    for (const name of ['c', 'd']) startWorker(join, name);
    await expectUndisturbed(run);
    expect(namesOf(run)).toEqual(['c', 'd']);
    expect(linksOf(run)).toEqual([transport]);
  });

  test('workers join in the middle of an epoch, and the rest go on when one dies', async () => {
    const long = tableFile(24 * 500);
    const args = [...JOB, '--transport', transport, '--epochs', 1];
    const run = startTraining(long, [...args, '--workers', 0, '--use-all']);
    const { join } = await run.event('listening');
    // The first holds back a vote for as long as the others need to get ready.
    const first = startWorker(join, 'first', [], withFault('wait vote 5'));
    await first.said(/Working/);
    const late = ['b', 'c'].map((name) => startWorker(join, name));
    await Promise.all(late.map((worker) => worker.said(/Ready/)));
    first.child.kill('SIGUSR2');
    await run.event('step', ({ workers }) => workers === 3);
    late[0].child.kill('SIGKILL');
    expectWholeRun(await run.succeeded(), 500, 12_000);
    expect([...new Set(run.all('step').map(({ workers }) => workers))]).toEqual([1, 3, 2]);
    expect(largestDifference(run.out, (await train(long, ...args)).out)).toBeLessThan(1e-4);
  });

  test.each(['truncate reduce-scatter 5', 'oversize reduce-scatter 5', 'flip all-gather 5'])(
    'a bad frame (%s) costs a retry',
    async (fault) => {
      const { run, faulty } = await startWithFaulty(fault, { transport });
      await expectUndisturbed(run);
      await faulty.said(/A frame was damaged/);
      if (transport === 'tls') expect(linksOf(run)).toEqual([transport]);
    },
  );
});

test('a job waits for the last holders of its weights, and can be stopped or rid of them meanwhile', async () => {
  // No checkpoints: each is a snapshot, and there would be one at the end of every epoch.
  const args = [...JOB, '--epochs', 8, '--workers', 0];
  async function stall(...names) {
    const run = startTraining(data, [...args, '--min-workers', names.length]);
    const links = await run.event('listening');
    // Alone, a worker takes an epoch as one streak, and stops with that under way.
    const workers = names.map((name) => startWorker(links.join, name, [], withFault('SIGSTOP compute 15')));
    for (const name of names) await run.said(new RegExp(`waits for worker .{1,2}${name}.*weights of step`));
    return { run, workers, ...links };
  }
  async function thaw(...names) {
    const { run, workers } = await stall(...names);
    for (const { child } of workers) child.kill('SIGCONT');
    await expectUndisturbed(run);
    for (const name of names) expect(run.notices()).toContain(`"${name}" is back`);
    expect(run.notices()).not.toMatch(/goes back|left|removed/);
  }
  async function interrupt() {
    const { run } = await stall('lone');
    run.child.kill('SIGINT');
    expect((await run.exited).status).toBe(130);
    expect(run.notices()).toContain('goes back to step');
  }
  async function remove() {
    const { run, join, admin } = await stall('lone');
    expect((await fetch(new URL('remove?worker=1', admin), { method: 'POST' })).status).toBe(200);
    startWorker(join, 'spare');
    await expectUndisturbed(run);
    expect(run.notices()).toContain('goes back to step');
  }
  await Promise.all([thaw('lone'), thaw('first', 'second'), interrupt(), remove()]);
});

test('a worker whose computation hangs, though it still answers, is dropped', async () => {
  const { run } = await startWithFaulty('stall compute 7');
  await expectUndisturbed(run);
  expect(run.notices()).toContain('"faulty" was removed: its computation hangs');
});

test('a local worker that the job needs is started again', async () => {
  const run = startTraining(data, [...JOB, '--epochs', 600]);
  await run.event('step');
  process.kill(childrenOf(run.child.pid)[0], 'SIGKILL');
  await expectUndisturbed(run, 600);
  expect(run.notices()).toContain('local-1 is needed, and is started again');
});

test('a replica whose weights are damaged is repaired', async () => {
  const { run } = await startWithFaulty('corrupt commit 9');
  await expectUndisturbed(run);
  expect(run.notices().match(/weights of worker "[^"]+" differ/g)).toEqual([
    'weights of worker "faulty" differ',
  ]);
  expect(namesOf(run)).toContain('faulty');
});

test('a worker that alone returns NaN is removed', async () => {
  const { run, join, faulty } = await startWithFaulty('poison compute 9');
  await replaceFaulty(run, join, /"faulty" was removed: its numbers were not finite/);
  expect((await faulty.exited).status).toBe(1);
});

test('a worker that fails the gradient check never enters the ring', async () => {
  const { run, join } = await startWithFaulty('lie probe 0');
  await replaceFaulty(run, join, /"faulty" cannot run the job: its results on .* differ from the reference/);
});

test('a worker that loses its GPU goes on with wasm', async () => {
  const { run, faulty } = await startWithFaulty('lose-gpu compute 6', {
    workerArgs: ['--backend', 'webgpu'],
  });
  await expectUndisturbed(run);
  expect(run.notices()).toMatch(/"faulty" joined: WebGPU[^]*"faulty" now uses wasm SIMD.*lost/);
  await faulty.succeeded();
});

test('a device that would not help is left out, with the reason', async () => {
  const run = startTraining(data, [...JOB, '--epochs', 1e6]);
  const worker = startWorker((await run.event('listening')).join, 'slow', ['--backend', 'webgpu']);
  await run.said(/"slow" stands by: it needs .* for one micro-batch, so a step would take .* with it/);
  await worker.said(/Standing by: it needs/);
  expect(run.all('step').every(({ workers }) => workers === 1)).toBe(true);
});
