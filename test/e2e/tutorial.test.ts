/** Runs the commands of docs/tutorial.md, and looks for each line of output that the page shows. */
import { copyFileSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { packageFile } from '../../node/package-files.ts';
import { scratch, start } from '../support/cli.ts';

/** What depends on the machine or the moment, and what stands in for it. */
const VARYING: [RegExp, string][] = [
  [/https?:\/\/\S+/, 'LINK'],
  [/(joined|^Ready|^Sync): .*/, '$1'],
  [/ in [^,]*, [\d,.]+ rows a second/, ''],
  [/^(local-1|laptop) +\w+ +\w+ +[\d,]+ +[0-9a-f]{16}$/, '$1'],
  [/ +/g, ' '],
];
const DECIMAL = /\d+\.\d+/g;
const NEEDS_A_WORKER = '--min-workers';

/** A line's words, and its decimals, whose last digits depend on the processor. */
function parse(line: string) {
  const stable = VARYING.reduce((text, [pattern, standIn]) => text.replace(pattern, standIn), line);
  return { words: stable.replace(DECIMAL, '#'), decimals: (stable.match(DECIMAL) ?? []).map(Number) };
}

function expectShown(shown: string, printed: string): void {
  const lines = printed.split('\n').map(parse);
  for (const line of shown.split('\n').filter((text) => text !== '' && text !== '…')) {
    const { words, decimals } = parse(line);
    expect(lines, `the tutorial shows: ${line}`).toContainEqual({
      words,
      decimals: decimals.map((value) => expect.closeTo(value, 3)),
    });
  }
}

/** Each command with the output below it. Output without a command continues that of the job which waits. */
function stepsOf(page: string): { words: string[]; shown: string }[] {
  const blocks = [...page.matchAll(/(?:```sh\n(.*)\n```\n\n)?```text\n([^]*?)```/g)];
  return blocks.map(([, command, shown]) => ({ words: command?.split(' ') ?? [], shown }));
}

test("the tutorial's commands print what it shows", async () => {
  const page = readFileSync(packageFile('docs', 'tutorial.md'), 'utf8');
  const steps = stepsOf(page);
  const commands = steps.filter(({ words }) => words[0] === 'gradmesh');
  expect(commands.map(({ words }) => words.join(' '))).toEqual(page.match(/^gradmesh .*(?=\n```)/gm));

  const folder = dirname(scratch());
  for (const file of ['penguins.csv', 'new.csv'])
    copyFileSync(packageFile('examples', 'penguins', file), join(folder, file));

  let job;
  let link = '';
  for (const { words, shown } of steps) {
    const [program, ...args] = words;
    if (program === 'cat') {
      expectShown(shown, readFileSync(join(folder, args[0]), 'utf8'));
    } else if (args.includes(NEEDS_A_WORKER)) {
      job = start([...args, '--host', '127.0.0.1']);
      await job.said(/Worker "local-1" joined/);
      await job.said(/Waiting: 1 of/);
      link = /https:\S+/.exec(job.stdout)[0];
      expectShown(shown, job.stdout + job.stderr);
    } else {
      const run = program ? start(args.map((arg) => (arg === '"LINK"' ? link : arg))) : job;
      await run.succeeded();
      expectShown(shown, run.stdout + run.stderr);
    }
  }

  const states = job.stdout.match(/ [0-9a-f]{16}$/gm);
  expect(states).toEqual([states[0], states[0]]);
});
