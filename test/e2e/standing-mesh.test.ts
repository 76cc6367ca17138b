import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import {
  expectWholeRun,
  gradmesh,
  largestDifference,
  scratch,
  start,
  startTraining,
  startWorker,
  tableFile,
  train,
  until,
} from '../support/cli.ts';

const JOB = ['--hidden', 8, '--optimizer', 'sgd', '--batch-size', 32, '--micro-batch', 8];
const statusOf = async (admin) => (await gradmesh('status', admin, '--json')).events[0];

async function startMesh(args = [], options = {}) {
  const mesh = start(['coordinator', '--json', '--threads', 1, ...args], options);
  return Object.assign(mesh, await mesh.event('listening').then(({ join, admin }) => ({ join, admin })));
}

test('a standing mesh runs queued jobs in turn on the same workers', async () => {
  const mesh = await startMesh(['--workers', 1]);
  const data = tableFile(128);
  const worker = startWorker(mesh.join, 'guest\u001b[2J');
  const endless = startTraining(data, [...JOB, '--mesh', mesh.admin, '--epochs', 1e6, '--min-workers', 2]);
  await endless.event('step');
  const second = startTraining(data, [
    ...JOB,
    '--mesh',
    mesh.admin,
    '--epochs',
    3,
    '--min-workers',
    2,
    '--validation',
    data,
  ]);
  await second.said(/queued behind 1/);

  expect(await statusOf(mesh.admin)).toMatchObject({
    jobs: [{ state: 'running' }, { state: 'queued' }],
    workers: [{ role: 'working' }, { role: 'working' }],
  });
  expect((await gradmesh('status', mesh.admin)).stdout).toMatch(
    /guest\\u001b\[2J +node +working[^]*2 +mlp 8 on \d+-table.csv +queued/,
  );
  await gradmesh('stop', mesh.admin);
  expect((await endless.exited).all('stopped')).toHaveLength(1);

  expectWholeRun(await second.succeeded(), 12, 384);
  const alone = await train(data, ...JOB, '--epochs', 3, '--validation', data);
  expect(largestDifference(second.out, alone.out)).toBeLessThan(1e-5);
  expect(second.done.validation.loss).toBeCloseTo(alone.done.validation.loss, 4);
  expect((await statusOf(mesh.admin)).jobs.map(({ state }) => state)).toEqual(['stopped', 'done']);

  mesh.child.kill('SIGINT');
  await Promise.all([mesh.succeeded(), worker.succeeded()]);
});

test('prediction on a mesh gives each row once and in order, though a worker dies', async () => {
  const data = tableFile(60_000);
  const { out: model } = await train(data, '--max-steps', 5);
  const here = scratch('here.csv');
  const there = scratch('there.csv');
  await gradmesh('predict', model, data, '--out', here);

  const mesh = await startMesh();
  const doomed = startWorker(mesh.join, 'doomed');
  const job = start(['predict', model, data, '--out', there, '--mesh', mesh.admin]);
  await doomed.said(/Working/);
  doomed.child.kill('SIGKILL');
  await job.said(/Paused/);
  for (const name of ['a', 'b']) startWorker(mesh.join, name, ['--threads', 2]);
  await job.succeeded();
  expect(readFileSync(there, 'utf8') === readFileSync(here, 'utf8')).toBe(true);
});

test('the mesh outlives a submitter, and workers outlive the mesh', async () => {
  const env = { GRADMESH_JOIN_TOKEN: 'j'.repeat(20), GRADMESH_ADMIN_TOKEN: 'a'.repeat(20) };
  const mesh = await startMesh([], { env });
  const data = tableFile(64);
  startWorker(mesh.join, 'steady');
  const submit = (epochs) => startTraining(data, [...JOB, '--mesh', mesh.admin, '--epochs', epochs]);

  const killed = submit(1e6);
  await killed.event('step');
  killed.child.kill('SIGKILL');
  await until(async () => (await statusOf(mesh.admin)).jobs[0].state === 'failed');

  const orphan = submit(1e6);
  await orphan.event('step');
  mesh.child.kill('SIGKILL');
  expect([(await orphan.exited).status, orphan.stderr]).toEqual([
    1,
    expect.stringMatching(/coordinator at .* is gone/),
  ]);

  await startMesh(['--port', new URL(mesh.join).port], { env });
  expect((await submit(1).succeeded()).done.workers).toMatchObject([{ name: 'steady' }]);
});
