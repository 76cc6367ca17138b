/** What the admin's page does with the library. It is megabytes, so it is loaded with the first file. */
import { nameSettings } from '../../shared/base/errors.ts';
import { useBrowserHost } from '../library/host.ts';

export { openTable } from './table.ts';
export { openModel, trainOnTable } from './training.ts';

const FIELDS = new Map([
  ['--decimal', 'the Decimal mark field'],
  ['--date-order', 'the Dates field'],
  ['--features', 'the Use boxes'],
  ['--lr', 'the Learning rate'],
]);

useBrowserHost(() => new Worker(new URL('../worker/thread.ts', import.meta.url), { type: 'module' }));
nameSettings(
  (flag) =>
    FIELDS.get(flag) ??
    (['--label', '--task', '--encoding', '--sheet'].includes(flag)
      ? `the ${flag[2].toUpperCase()}${flag.slice(3)} field`
      : `the command’s ${flag}`),
);
