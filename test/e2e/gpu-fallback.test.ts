import { readFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { packageFile } from '../../node/package-files.ts';
import { WEBGPU_MACOS, whyNotLoadWebGpu } from '../../node/worker/gpu.ts';
import { launchChromium } from '../../scripts/chromium.mjs';
import {
  expectWholeRun,
  gradmesh,
  largestDifference,
  scratch,
  start,
  startTraining,
  tableFile,
  train,
  writeScratch,
} from '../support/cli.ts';
import { breakGpu } from '../support/gpu-fault.mjs';
import { startCoordinator } from '../support/page.ts';
import { joinInTab } from '../support/tab.ts';

const MODEL = ['--hidden', 8, '--batch-size', 16, '--micro-batch', 4, '--epochs', 5];
const JOB = [...MODEL, '--threads', 2];
const ON_GPU = ['--backend', 'webgpu'];
const data = tableFile(64);
let reference;

const inThreads = (code) => ({
  nodeArgs: [
    '--import',
    writeScratch(
      'fault.mjs',
      `import { isMainThread } from 'node:worker_threads';\nif (!isMainThread) {${code}}`,
    ),
  ],
});
const withGpuFault = (fault) =>
  inThreads(`const { globals } = await import('${pathToFileURL(packageFile('node_modules', 'webgpu', 'index.js'))}');
    (${breakGpu})(globals, '${fault}');`);

async function expectUndisturbed(run) {
  expectWholeRun(await run.succeeded(), 20, 320);
  reference ??= await train(data, ...JOB);
  expect(largestDifference(run.out, reference.out)).toBeLessThan(1e-4);
}

test('a local worker whose GPU fails the gradient check trains on all of its threads', async () => {
  const run = startTraining(data, [...JOB, ...ON_GPU], withGpuFault('wrong'));
  await expectUndisturbed(run);
  expect(run.notices()).toMatch(
    /"local-1" goes on with wasm: its results on WebGPU .* differ from the reference/,
  );
  expect(run.done.workers[0].device).toMatch(
    /^wasm SIMD, 2 threads, .*\(its GPU failed the gradient check\)$/,
  );
});

test('a GPU that is lost while it warms up gives way to all threads', async () => {
  const run = startTraining(data, [...JOB, ...ON_GPU], withGpuFault('lost 1'));
  await expectUndisturbed(run);
  expect(run.notices()).toMatch(/joined: wasm SIMD, 2 threads, .*lost/);
});

// Warming up reads back two to six times, and each step once.
test('a GPU that is lost in a job gives way to all threads, and gets the next job', async () => {
  const { admin } = await startCoordinator(
    ['--workers', 1, '--threads', 2, ...ON_GPU],
    withGpuFault('lost 12'),
  );
  const first = startTraining(data, [...MODEL, '--mesh', admin]);
  await expectUndisturbed(first);
  expect(first.notices()).toMatch(/joined: WebGPU[^]*now uses wasm SIMD, 2 threads, .*lost/);
  const second = await train(data, ...MODEL, '--max-steps', 2, '--mesh', admin);
  expect(second.done.workers[0].backend).toBe('webgpu');
});

test("a lost GPU hands on its inner optimizer's state and its compression error", async () => {
  const args = [...JOB, '--local-steps', 2, '--compression', 'int8', '--workers', 2, '--batch-size', 32];
  const run = startTraining(data, [...args, ...ON_GPU], withGpuFault('lost 9'));
  expectWholeRun(await run.succeeded(), 10, 320);
  expect(run.notices().match(/now uses wasm SIMD, 2 threads/g)).toHaveLength(2);
  expect(largestDifference(run.out, (await train(data, ...args)).out)).toBeLessThan(1e-3);
});

test('predictions from a GPU that is wrong or lost are those of wasm', async () => {
  reference ??= await train(data, ...JOB);
  const rows = tableFile(20_000);
  const read = (path) =>
    readFileSync(path, 'utf8')
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line).prediction);
  const expected = scratch('expected.jsonl');
  await gradmesh('predict', reference.out, rows, '--out', expected);
  for (const [fault, notice] of [
    ['wrong', /goes on with wasm/],
    ['lost 8', /now uses wasm SIMD, 2 threads/],
  ]) {
    const out = scratch('predicted.jsonl');
    const args = ['predict', reference.out, rows, '--out', out, '--threads', 2, ...ON_GPU];
    const { stdout, stderr } = await start(args, withGpuFault(fault)).succeeded();
    expect(stdout + stderr).toMatch(notice);
    expect(read(out)).toEqual(read(expected));
  }
});

test('a rank that loses its GPU goes on, and says so', async () => {
  const args = ['run', packageFile('examples', 'distributed-loop.mjs'), '--use-gpu', ...ON_GPU, '--json'];
  const run = await start(args, withGpuFault('lost 3')).succeeded();
  expect(run.all('log').map(({ text }) => text)).toContain(
    'This rank goes on with wasm, since the GPU device was lost.',
  );
  expect(run.done.result).toEqual([expect.closeTo(0.25, 0.7), expect.closeTo(-0.25, 0.7)]);
});

test('tabs whose GPUs are wrong and lost finish a job on all of their threads', async () => {
  const browser = await launchChromium();
  onTestFinished(() => browser.close());
  const run = startTraining(data, [...JOB, '--workers', 0, '--min-workers', 2]);
  const { join } = await run.event('listening');
  const pages = [];
  for (const fault of ['wrong', 'lost 12']) {
    const prepare = (page) =>
      page.route('**/assets/thread-*.js', async (route) => {
        const response = await route.fetch();
        const body = `(${breakGpu})(globalThis, '${fault}');${await response.text()}`;
        await route.fulfill({ response, body });
      });
    pages.push(await joinInTab(browser, join, { name: fault, backend: 'webgpu', threads: 2, prepare }));
  }
  await expectUndisturbed(run);
  expect(Object.fromEntries(run.done.workers.map(({ name, device }) => [name, device]))).toEqual({
    wrong: 'wasm SIMD, 2 threads, no BLAS (its GPU failed the gradient check)',
    'lost 12': 'wasm SIMD, 2 threads, no BLAS (the GPU device was lost)',
  });
  expect(pages.flatMap(({ problems }) => problems)).toEqual([]);
});

test('a webgpu package that does not load leaves wasm, with the reason', async () => {
  const fault = inThreads(`const { default: fs } = await import('node:fs');
    const { existsSync } = fs;
    fs.existsSync = (path) => path === '/dev/dri' || existsSync(path);
    const { dlopen } = process;
    process.dlopen = (module, path, ...rest) => {
      if (path.endsWith('dawn.node')) throw new Error('Symbol not found');
      return dlopen(module, path, ...rest);
    };`);
  const run = startTraining(data, JOB, fault);
  await expectUndisturbed(run);
  expect(run.notices()).toMatch(
    /joined: wasm SIMD, 2 threads, .*package webgpu did not load: Symbol not found/,
  );
});

test('the package is left alone on a macOS that is older than its binary asks for', () => {
  const binary = readFileSync(packageFile('node_modules', 'webgpu', 'dist', 'darwin-universal', 'dawn.node'));
  // Mach-O's LC_BUILD_VERSION for macOS, with one tool. The least version follows, its major part last.
  const command = binary.indexOf(Buffer.from('320000002000000001000000', 'hex'));
  expect(binary.readUInt16LE(command + 14)).toBe(WEBGPU_MACOS.version);
  expect(whyNotLoadWebGpu('darwin', '24.6.0')).toMatch(/needs macOS 26/);
  expect(whyNotLoadWebGpu('darwin', '25.0.0')).toBeUndefined();
  expect(whyNotLoadWebGpu('win32', '10.0.26100')).toBeUndefined();
});
