import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { promisify } from 'node:util';
import ts from 'typescript';
import { expect, onTestFinished, test } from 'vitest';
import { packageFile } from '../../node/package-files.ts';
import { launchChromium } from '../../scripts/chromium.mjs';
import { until } from '../support/cli.ts';
import { joinInTab } from '../support/tab.ts';

const installed = (name, ...parts) => join(process.env.GRADMESH_INSTALLED, name, ...parts);
const readme = readFileSync(packageFile('README.md'), 'utf8');
const snippets = (language) =>
  [...readme.matchAll(new RegExp(`\`\`\`${language}\n([^]*?)\`\`\``, 'g'))].map(([, code]) => code);

async function shell(name, script) {
  const env = { ...process.env, PATH: `${installed(name, 'node_modules', '.bin')}:${process.env.PATH}` };
  return (await promisify(execFile)('sh', ['-ec', script], { cwd: installed(name), env })).stdout;
}

function writeHouses(name) {
  const rows = (count, first) =>
    Array.from({ length: count }, (_, row) => {
      const area = 40 + (((first + row) * 37) % 120);
      const town = ['Bath', 'Hull'][row % 2];
      return `${area},${town},${area * (town === 'Bath' ? 3 : 2)}\n`;
    });
  for (const [file, lines] of [
    ['houses', rows(200, 0)],
    ['test', rows(20, 300)],
    ['new', rows(3, 400)],
  ])
    writeFileSync(installed(name, `${file}.csv`), `area,town,price\n${lines.join('')}`);
}

// WebRTC's binary is an optional dependency of a dependency, so without those the coordinator relays.
test.each([
  ['git', 'webrtc'],
  ['tarball', 'relay'],
])('from the %s, demo serves the page and trains with a tab', async (name, link) => {
  expect(existsSync(installed(name, 'node_modules', 'koffi'))).toBe(name === 'git');
  const args = ['demo', '--json', '--epochs', '1', '--workers', '1', '--min-workers', '2'];
  const demo = spawn(installed(name, 'node_modules', '.bin', 'gradmesh'), args, {
    cwd: installed(name),
    stdio: ['ignore', 'pipe', 'ignore'],
  });
  onTestFinished(() => void demo.kill());
  const events = [];
  const closed = once(demo, 'close');
  createInterface({ input: demo.stdout }).on('line', (line) => events.push(JSON.parse(line)));
  const browser = await launchChromium();
  onTestFinished(() => browser.close());
  await joinInTab(browser, (await until(() => events.find(({ event }) => event === 'listening'))).join);
  expect(await closed).toEqual([0, null]);
  expect(events.at(-1).validation.accuracy).toBeGreaterThan(0.5);
  expect(events.at(-1).workers.map((worker) => worker.link)).toEqual([link, link]);
});

test.each(['git', 'tarball'])(
  "from the %s, the README's program and a module of one's own run",
  async (name) => {
    writeHouses(name);
    expect(snippets('js')).toHaveLength(1);
    writeFileSync(installed(name, 'readme.mjs'), snippets('js')[0]);
    expect(await shell(name, 'node readme.mjs')).toMatch(/r2: (0\.9|1)[^]*area +town +price +prediction/);
    writeFileSync(
      installed(name, 'own.ts'),
      'export default (context: { rank: number }) => context.rank + 42;',
    );
    expect(await shell(name, 'gradmesh run own.ts')).toContain('42');
  },
);

test("the README's commands run", async () => {
  writeHouses('tarball');
  const commands = snippets('sh').flatMap((code) =>
    code.split('\n').filter((line) => line.startsWith('gradmesh ')),
  );
  expect(commands).toHaveLength(4);
  const script = commands
    .join('\n')
    .replace('sample/', 'node_modules/gradmesh/sample/')
    .replace('--lan', '--lan --host 127.0.0.1 --max-steps 5');
  expect(await shell('tarball', script)).toMatch(/r2 (0\.9|1)[^]*Wrote 3 rows[^]*https:[^]*Saved the model/);
});

test('its types pass a strict check, and catch each mistake', async () => {
  cpSync(packageFile('test', 'fixtures', 'typed-program.mts'), installed('tarball', 'typed.mts'));
  const program = ts.createProgram([installed('tarball', 'typed.mts')], {
    strict: true,
    module: ts.ModuleKind.NodeNext,
    target: ts.ScriptTarget.ES2023,
    types: [],
  });
  // Our own declarations are checked too, since a name that is missing from them would become `any`.
  const ours = program
    .getSourceFiles()
    .filter(({ fileName }) => /typed\.mts$|\/node_modules\/gradmesh\/dist\//.test(fileName));
  expect(ours.length).toBeGreaterThan(20);
  const problems = ours.flatMap((file) => [
    ...program.getSyntacticDiagnostics(file),
    ...program.getSemanticDiagnostics(file),
  ]);
  expect(
    problems.map(
      ({ file, messageText }) => `${file.fileName}: ${ts.flattenDiagnosticMessageText(messageText, ' ')}`,
    ),
  ).toEqual([]);
});
