import { spawn } from 'node:child_process';
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, expect, onTestFinished } from 'vitest';
import { packageFile } from '../../node/package-files.ts';
import { uniformSource } from '../../shared/base/random.ts';

export const SAMPLE = packageFile('sample', 'train-images-idx3-ubyte.gz');
export const TEST_SAMPLE = packageFile('sample', 't10k-images-idx3-ubyte.gz');
export const fixture = (...parts) => packageFile('test', 'fixtures', ...parts);

const folder = mkdtempSync(join(tmpdir(), 'gradmesh-test-'));
afterAll(() => rmSync(folder, { recursive: true, force: true }));
let made = 0;

/** A fresh path in this test file's own folder. */
export const scratch = (name = 'model') => join(folder, `${made++}-${name}`);

export function writeScratch(name, contents) {
  const path = scratch(name);
  writeFileSync(path, contents);
  return path;
}

/** Numbers, with a label that depends on them. */
export function tableFile(rows, columns = 6, seed = 1) {
  const next = uniformSource(seed);
  const lines = Array.from({ length: rows }, () => {
    const values = Array.from({ length: columns }, () => Number((2 * next() - 1).toFixed(3)));
    return [...values, Number(values[0] + values[1] > 0) + Number(values[2] > 0.5)].join();
  });
  const header = [...Array.from({ length: columns }, (_, index) => `x${index}`), 'label'].join();
  return writeScratch('table.csv', `${[header, ...lines].join('\n')}\n`);
}

/** Polls until `read` gives something. The test's own time limit ends the wait. */
export async function until(read) {
  for (;;) {
    const value = await read();
    if (value) return value;
    await sleep(10);
  }
}

/** The built command as a real process. It is killed when its test ends. With `raw`, the test reads its output. */
export function start(args, { env, nodeArgs = [], prefix = [], raw = false } = {}) {
  const [command, ...rest] = [
    ...prefix,
    process.execPath,
    ...nodeArgs,
    packageFile('dist', 'node', 'gradmesh.cjs'),
    ...args.map(String),
  ];
  const child = spawn(command, rest, { env: { ...process.env, ...env }, cwd: folder });
  onTestFinished(() => void child.kill('SIGKILL'));
  const run = { child, stdout: '', stderr: '', events: [], status: undefined };
  child.stderr.on('data', (text) => {
    run.stderr += text;
  });
  if (!raw)
    createInterface({ input: child.stdout }).on('line', (line) => {
      run.stdout += `${line}\n`;
      if (args.includes('--json')) run.events.push(JSON.parse(line));
    });
  run.exited = new Promise((resolve) =>
    child.on('close', (code, signal) => resolve(Object.assign(run, { status: code ?? signal }))),
  );
  run.all = (event) => run.events.filter((item) => item.event === event);
  run.notices = () =>
    run
      .all('notice')
      .map(({ message }) => message)
      .join('\n');
  run.waitFor = (read) =>
    until(() => {
      const value = read();
      if (!value) expect(run.status, `it ended early: ${run.stderr}`).toBeUndefined();
      return value;
    });
  run.event = (event, test = () => true) => run.waitFor(() => run.all(event).find(test));
  run.said = (pattern) => run.waitFor(() => pattern.test(run.stdout + run.stderr));
  run.succeeded = async () => {
    await run.exited;
    expect(run.status, run.stderr).toBe(0);
    return Object.assign(run, { done: run.all('done')[0] });
  };
  return run;
}

export const gradmesh = (...args) => start(args).succeeded();

export function startTraining(data, args, options) {
  const out = scratch();
  return Object.assign(start(['train', data, '--out', out, '--json', ...args], options), { out });
}

export const train = (data, ...args) => startTraining(data, args).succeeded();

export const startWorker = (link, name, args = [], options = {}) =>
  start(['worker', link, '--name', name, '--threads', 1, ...args], options);

/** The options that start a worker with one of the faults of fault.mjs. */
export const withFault = (fault) => ({
  env: { FAULT: fault },
  nodeArgs: ['--import', packageFile('test', 'support', 'fault.mjs')],
});

export function weightsOf(model) {
  const { weights } = JSON.parse(readFileSync(join(model, 'model.json'), 'utf8'));
  return new Float32Array(new Uint8Array(readFileSync(join(model, weights.file))).buffer);
}

export function largestDifference(a, b) {
  const [first, second] = [a, b].map(weightsOf);
  expect(first.length).toBe(second.length);
  return first.reduce((most, value, index) => Math.max(most, Math.abs(value - second[index])), 0);
}

export function contentsOf(directory) {
  return Object.fromEntries(
    readdirSync(directory).map((file) => [file, readFileSync(join(directory, file), 'base64')]),
  );
}

/** Each step was reported once and in order, and all who are present hold the same bits. */
export function expectWholeRun(run, steps, rows) {
  expect(run.all('step').map(({ step }) => step)).toEqual(
    Array.from({ length: steps }, (_, index) => index + 1),
  );
  expect(run.done).toMatchObject({ steps, rows });
  const hashes = new Set(run.done.workers.map(({ stateHash }) => stateHash));
  expect([...hashes]).toEqual([expect.stringMatching(/^[0-9a-f]{16}$/)]);
}
