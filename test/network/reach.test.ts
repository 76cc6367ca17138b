import { spawn } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { connect } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { launchChromium } from '../../scripts/chromium.mjs';
import { connectHost, createHost, requirePrivateNetwork } from '../../scripts/namespaces.mjs';
import {
  expectWholeRun,
  largestDifference,
  scratch,
  startTraining,
  startWorker,
  tableFile,
  train,
  until,
  writeScratch,
} from '../support/cli.ts';
import { joinInTab } from '../support/tab.ts';

const JOB = [
  '--hidden',
  '200,200',
  '--optimizer',
  'sgd',
  '--batch-size',
  32,
  '--micro-batch',
  8,
  '--epochs',
  5,
];
const data = tableFile(128);

async function host() {
  const made = await createHost();
  onTestFinished(() => void made.close());
  return made;
}

async function serve(command, args, address, port) {
  requirePrivateNetwork();
  const server = spawn(command, args, { stdio: 'ignore', env: { PATH: `${process.env.PATH}:/usr/sbin` } });
  onTestFinished(() => void server.kill());
  const listening = () =>
    new Promise((resolve) => {
      const socket = connect(port, address, () => resolve(socket.destroy())).on('error', () =>
        resolve(false),
      );
    });
  await until(listening);
}

async function expectLinks(run, link) {
  expectWholeRun(await run.succeeded(), 20, 640);
  expect(run.done.workers.map((worker) => worker.link)).toEqual([link, link]);
  expect(largestDifference(run.out, (await train(data, ...JOB)).out)).toBeLessThan(1e-5);
}

test('with UDP blocked, the job finishes by relay and says so', async () => {
  const blocked = await host();
  blocked.run(
    "nft 'add table inet t; add chain inet t in { type filter hook input priority 0; }; add rule inet t in meta l4proto udp drop'",
  );
  const run = startTraining(data, [...JOB, '--workers', 2], blocked);
  await expectLinks(run, 'relay');
  expect(run.notices()).toContain('the coordinator relays its gradients');
});

test('a link that dies in the middle of a job gives way to the relay', async () => {
  const flaky = await host();
  const run = startTraining(data, [...JOB, '--workers', 2, '--epochs', 100], flaky);
  await run.event('step');
  flaky.run(
    "nft 'add table inet t; add chain inet t in { type filter hook input priority 0; }; add rule inet t in meta l4proto udp drop'",
  );
  expectWholeRun(await run.succeeded(), 400, 12_800);
  expect(run.done.workers.map((worker) => worker.link)).toEqual(['relay', 'relay']);
});

test('by default, nothing is sent to any address but loopback', async () => {
  const watched = await host();
  connectHost(watched, 9);
  // Counted and dropped here, so that not even a failing test could reach another host.
  watched.run(`nft 'add table inet t; add chain inet t out { type filter hook output priority 0; };
    add rule inet t out meta l4proto { tcp, udp } oifname != lo counter drop; add rule inet t out udp dport 53 counter drop'`);
  await expectLinks(startTraining(data, [...JOB, '--workers', 2], watched), 'webrtc');
  expect(watched.run('nft list ruleset').match(/packets \d+/g)).toEqual(['packets 0', 'packets 0']);
});

test.each([
  ['are relayed by the coordinator', false, 1],
  ['link through coturn', true, 3],
])('two hosts that cannot reach each other %s', async (_, withTurn, subnet) => {
  const hosts = [await host(), await host()];
  const [address] = hosts.map((each, index) => connectHost(each, subnet + index));
  const ice = withTurn
    ? ['--ice-server', `stun:${address}:3478`, '--ice-server', `turn:mesh:secret@${address}:3478`]
    : [];
  if (withTurn) {
    const account = [
      '--lt-cred-mech',
      '--user',
      'mesh:secret',
      '--realm',
      'test',
      '--userdb',
      scratch('turn.db'),
    ];
    const quiet = [
      '-n',
      '--no-cli',
      '--no-tls',
      '--no-dtls',
      '--log-file',
      'stdout',
      '--pidfile',
      scratch('turn.pid'),
    ];
    await serve(
      'turnserver',
      [...quiet, ...account, '--listening-ip', address, '--relay-ip', address],
      address,
      3478,
    );
  }
  const run = startTraining(data, [
    ...JOB,
    '--workers',
    0,
    '--min-workers',
    2,
    '--lan',
    '--host',
    address,
    ...ice,
  ]);
  const { join } = await run.event('listening');
  expect(join).toMatch(/^https:\/\/10\.77\./);
  hosts.forEach((each, index) => startWorker(join, `host-${index}`, [], each));
  await expectLinks(run, withTurn ? 'webrtc' : 'relay');
});

test('behind nginx under a prefix, a tab and a Node worker train together', async () => {
  const folder = scratch('nginx');
  mkdirSync(folder);
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']
    .map((kind) => `${kind}_temp_path ${folder};`)
    .join(' ');
  const config = writeScratch(
    'nginx.conf',
    `daemon off; master_process off; pid ${folder}/pid; events {}
    http { access_log off; ${temporary}
      server { listen 127.0.0.1:8470;
        location /mesh/ {
          proxy_pass http://127.0.0.1:8471/;
          proxy_http_version 1.1;
          proxy_set_header Upgrade $http_upgrade;
          proxy_set_header Connection $http_connection;
        } } }`,
  );
  await serve('nginx', ['-c', config, '-e', `${folder}/errors`], '127.0.0.1', 8470);
  const run = startTraining(data, [
    ...JOB,
    '--workers',
    0,
    '--min-workers',
    2,
    '--port',
    8471,
    '--public-url',
    'http://localhost:8470/mesh',
  ]);
  const { join } = await run.event('listening');
  expect(join).toMatch(/^http:\/\/localhost:8470\/mesh\/\w+\/$/);
  startWorker(join, 'proxied');
  const browser = await launchChromium();
  onTestFinished(() => browser.close());
  const page = await browser.newPage();
  await page.goto(join);
  await page.getByRole('button', { name: 'Join' }).click();
  await expectLinks(run, 'webrtc');
});

test('a full disk leaves the last checkpoint and the old model whole', async () => {
  const small = await host();
  const disk = scratch('disk');
  small.run(`mkdir ${disk}; mount -t tmpfs -o size=1m none ${disk}`);
  const onDisk = [...JOB, '--checkpoint', `${disk}/checkpoint`, '--checkpoint-steps', 2, '--resume'];
  const listing = () => small.run(`cd ${disk}; find checkpoint model -type f | sort | xargs sha256sum`);
  await startTraining(data, [...onDisk, '--max-steps', 6, '--out', `${disk}/model`], small).succeeded();
  const before = listing();
  small.run(`cat /dev/zero > ${disk}/filler || true`);

  const starved = await startTraining(data, [...onDisk, '--out', `${disk}/model`], small).exited;
  expect(starved.notices()).toMatch(/No checkpoint for step 8\. .*its disk is full/);
  expect([starved.status, starved.stderr]).toEqual([
    1,
    expect.stringMatching(/gradmesh: Cannot write .*its disk is full/),
  ]);
  expect(listing()).toBe(before);

  small.run(`rm ${disk}/filler`);
  const resumed = await startTraining(data, onDisk, small).succeeded();
  expect(resumed.all('step')[0].step).toBe(7);
  expect(largestDifference(resumed.out, (await train(data, ...JOB)).out)).toBe(0);
});

test('a tab on another host opens the HTTPS link, and gets WebGPU, threads and WebRTC', async () => {
  const far = await host();
  connectHost(far, 7);
  const run = startTraining(data, [...JOB, '--min-workers', 2, '--lan'], far);
  const { join } = await run.event('listening');
  expect(join).toMatch(/^https:\/\/10\.77\.7\.2:/);
  const browser = await launchChromium();
  onTestFinished(() => browser.close());
  const page = await joinInTab(browser, join, { backend: 'webgpu', trusting: true });
  expect(await page.evaluate('crossOriginIsolated')).toBe(true);
  await expectLinks(run, 'webrtc');
  expect(run.done.workers.find(({ runtime }) => runtime === 'browser').backend).toBe('webgpu');
});
