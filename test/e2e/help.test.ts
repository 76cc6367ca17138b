import { expect, test } from 'vitest';
import { gradmesh, scratch, start, tableFile } from '../support/cli.ts';

test('every command has help that ends with an example of itself', async () => {
  const commands = [...(await gradmesh('--help')).stdout.split('Commands:')[1].matchAll(/^ {2}(\w+)/gm)].map(
    ([, name]) => name,
  );
  expect(commands.length).toBeGreaterThan(10);
  for (const name of commands.filter((command) => command !== 'help'))
    expect((await gradmesh(name, '--help')).stdout).toMatch(new RegExp(`Example:\n  gradmesh ${name} .+\n$`));
});

test.each([
  [['trian'], /Did you mean train\?/],
  [['demo', '--epoch', 3], /Did you mean --epochs\?/],
  [['train', tableFile(10), '--out', scratch(), '--label', 'lable'], /did you mean "label"/i],
])('%j gets a suggestion', async (args, suggestion) => {
  const { status, stderr } = await start(args).exited;
  expect([status, stderr]).toEqual([2, expect.stringMatching(suggestion)]);
});

test.each([
  ['a pipe', {}],
  // `script` gives the command a terminal.
  [
    'a terminal with NO_COLOR',
    { env: { NO_COLOR: '1', TERM: 'xterm' }, prefix: ['sh', '-c', 'exec script -qec "$*" /dev/null', 'sh'] },
  ],
])('%s gets no colours', async (kind, options) => {
  const args = ['train', tableFile(20), '--out', scratch(), '--epochs', 1, '--lan', '--host', '127.0.0.1'];
  const { stdout } = await start(args, options).succeeded();
  expect(stdout).toContain('▀');
  // A terminal still gets its progress line cleared.
  expect(kind === 'a pipe' ? stdout : stdout.replaceAll('\u001b[K', '')).not.toContain('\u001b');
});
