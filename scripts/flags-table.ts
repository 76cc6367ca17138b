// The table of the flags of `train` in docs/cli.md, made from their definitions. `--write` updates the page.
import { readFileSync, writeFileSync } from 'node:fs';
import { Command, type Option } from 'commander';
import { format, resolveConfig } from 'prettier';
import { addTrainFlags } from '../node/cli/define-flags.ts';
import { packageFile } from '../node/package-files.ts';
import { optionTableOf } from '../shared/jobs/settings/options.ts';

export const PAGE = packageFile('docs', 'cli.md');
const GENERATED = /(?<=<!-- npm run docs:flags -->\n)[^]*?(?=<!-- end -->)/;
const LIBRARY_OPTIONS = optionTableOf('training', 'mesh', 'estimator', 'classifier');

const code = (text: string): string => `\`${text}\``;

function rowOf(option: Option): string[] {
  const [, help, stated] = /^(.*?)(?: \(default: (.*)\))?$/.exec(option.description) as (
    string | undefined
  )[];
  const choices = option.argChoices?.map(code).join(', ');
  const name = option.attributeName();
  return [
    code(option.flags),
    [help, choices].filter(Boolean).join(': '),
    stated ?? String((option.defaultValue as string | number | undefined) ?? ''),
    name in LIBRARY_OPTIONS ? code(name) : '',
  ];
}

function tableOf(options: readonly Option[]): string {
  const rows = [
    ['flag', 'meaning', 'default', 'in the library'],
    ['-', '-', '-', '-'],
    ...options.map(rowOf),
  ];
  return rows
    .map((cells) => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`)
    .join('\n');
}

/** The page as it should be. */
export async function currentPage(): Promise<string> {
  const { options } = addTrainFlags(new Command());
  const sections = [...new Set(options.map((option) => option.helpGroupHeading))].map((heading = '') => {
    const group = options.filter((option) => option.helpGroupHeading === heading);
    return `\n### ${heading.replace(/:$/, '')}\n\n${tableOf(group)}\n`;
  });
  const page = readFileSync(PAGE, 'utf8').replace(GENERATED, () => `${sections.join('')}\n`);
  return format(page, { ...(await resolveConfig(PAGE)), filepath: PAGE });
}

if (process.argv.includes('--write')) writeFileSync(PAGE, await currentPage());
