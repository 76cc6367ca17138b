import { appendFileSync, cpSync, existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import {
  fixture,
  gradmesh,
  largestDifference,
  scratch,
  start,
  startTraining,
  tableFile,
  train,
  weightsOf,
} from '../support/cli.ts';

const data = tableFile(100);
const JOB = ['--hidden', '64,64', '--batch-size', 24, '--micro-batch', 4, '--threads', 1];
const LONG = [...JOB, '--epochs', 200, '--optimizer', 'sgd', '--lr', 0.01];

test.each([
  ['exact sums', []],
  ['int8', ['--compression', 'int8']],
  ['PowerSGD', ['--compression', 'powersgd', '--powersgd-rank', 2]],
  ['local steps', ['--local-steps', 3, '--compression', 'int8']],
])('with %s, a resumed job ends on the same bits', async (_, method) => {
  const args = [...JOB, ...method, '--workers', 2];
  const whole = await train(data, ...args, '--max-steps', 20);
  const checkpoint = scratch('checkpoint');
  await train(data, ...args, '--max-steps', 8, '--checkpoint', checkpoint);
  const resumed = await train(data, ...args, '--max-steps', 20, '--checkpoint', checkpoint, '--resume');
  expect(resumed.all('step').map(({ step, loss }) => [step, loss])).toEqual(
    whole
      .all('step')
      .slice(8)
      .map(({ step, loss }) => [step, loss]),
  );
  expect(resumed.all('epoch')).toEqual(whole.all('epoch').slice(1));
  expect(weightsOf(resumed.out)).toEqual(weightsOf(whole.out));
});

test('Ctrl-C and stop each write a checkpoint, and other numbers of workers go on from it', async () => {
  const out = scratch();
  const run = (...args) => start(['train', data, '--out', out, '--json', ...LONG, ...args]);
  const first = run('--workers', 2);
  await first.event('step', ({ step }) => step > 3);
  first.child.kill('SIGINT');
  expect((await first.exited).status).toBe(130);
  expect(first.stderr).toMatch(/gradmesh: Stopped after step \d+, with a checkpoint in .*--resume/);
  expect(existsSync(out)).toBe(false);

  const second = run('--resume', '--workers', 3, '--epochs', 1e6);
  expect((await second.event('step')).step).toBe(first.all('step').at(-1).step + 1);
  await gradmesh('stop', second.all('listening')[0].admin);
  await second.exited;
  const [{ step }] = second.all('stopped');
  expect(step).toBe(second.all('step').at(-1).step);

  await run('--resume', '--epochs', 1e6, '--max-steps', step + 50).succeeded();
  const reference = await train(data, ...LONG, '--epochs', 1e6, '--max-steps', step + 50);
  expect(largestDifference(out, reference.out)).toBeLessThan(1e-4);
});

test('a coordinator that is killed at any moment, or while it writes, resumes to the same result', async () => {
  const checkpoint = scratch('checkpoint');
  const args = [...LONG, '--checkpoint', checkpoint, '--checkpoint-steps', 1, '--resume'];
  // Ends the process between the second write of the third checkpoint and its rename.
  const midWrite = `import{open}from'node:fs/promises';const f=await open(process.execPath),p=Object.getPrototypeOf(f),w=p.writeFile;await f.close();
    let n=0;p.writeFile=async function(d){await w.call(this,d);if(++n===8)process.kill(process.pid,'SIGKILL')}`;
  const writing = startTraining(data, args, {
    nodeArgs: ['--import', `data:text/javascript,${encodeURIComponent(midWrite)}`],
  });
  expect((await writing.exited).status).toBe('SIGKILL');
  expect(readdirSync(checkpoint).filter((file) => file.endsWith('.partial'))).toHaveLength(1);

  for (const delay of [0, 17, 60]) {
    const run = startTraining(data, args);
    await run.event(delay === 0 ? 'listening' : 'step');
    await sleep(delay);
    run.child.kill('SIGKILL');
    await run.exited;
  }
  const last = await train(data, ...args);
  expect(last.notices()).toMatch(/Resuming from step [1-9]/);
  expect(weightsOf(last.out)).toEqual(weightsOf((await train(data, ...LONG)).out));
  expect(readdirSync(checkpoint)).toEqual(['checkpoint.gradmesh']);
});

const STORED = [fixture('flats.csv'), '--label', 'let', '--hidden', 4, '--batch-size', 4, '--lr', 0.05];

function storedCheckpoint() {
  const folder = scratch('checkpoint');
  cpSync(fixture('checkpoint-v1'), folder, { recursive: true });
  return folder;
}

test('a checkpoint stored in format version 1 goes on to the stored model', async () => {
  const run = await train(...STORED, '--max-steps', 20, '--checkpoint', storedCheckpoint(), '--resume');
  expect(run.all('step')[0].step).toBe(8);
  expect(largestDifference(run.out, fixture('model-v1'))).toBeLessThan(1e-4);
});

test.each([
  [
    'other data',
    [tableFile(6, 5), '--hidden', 4, '--batch-size', 4],
    /of the data "flats.csv", and this job has "\d+-table.csv"/,
  ],
  ['other columns', [...STORED, '--features', 'area'], /of the data "flats.csv", which has changed since/],
  ['another model', [...STORED, '--hidden', 5], /of the model "mlp 4", and this job has "mlp 5"/],
  ['another batch size', [...STORED, '--batch-size', 3], /of the batch size "4", and this job has "3"/],
])('--resume refuses %s by name', async (_, [file, ...args], pattern) => {
  const run = await startTraining(file, [...args, '--checkpoint', storedCheckpoint(), '--resume']).exited;
  expect([run.status, run.stderr]).toEqual([2, expect.stringMatching(pattern)]);
});

test('--resume refuses a damaged checkpoint', async () => {
  const folder = storedCheckpoint();
  appendFileSync(join(folder, 'checkpoint.gradmesh'), 'x');
  const run = await startTraining(STORED[0], [...STORED.slice(1), '--checkpoint', folder, '--resume']).exited;
  expect([run.status, run.stderr]).toEqual([2, expect.stringMatching(/is damaged/)]);
});
