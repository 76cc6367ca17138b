/** Usage: npm run simulate -- [SCHEDULES [FIRST_SEED]], or npm run simulate -- scale|wifi */
import { messageOf } from '../shared/base/errors.ts';
import { formatCount } from '../shared/base/format.ts';
import { loadHasher } from '../shared/base/hash.ts';
import { estimateWifi, estimateWires } from './simulator/scale.ts';
import { runSchedule } from './simulator/schedule.ts';

const hash = await loadHasher();

function runSchedules(count: number, first: number): void {
  let violations = 0;
  for (let seed = first; seed < first + count; seed++) {
    try {
      runSchedule(seed, hash);
    } catch (error) {
      violations++;
      console.log(`Seed ${seed}: ${messageOf(error)}`);
    }
  }
  console.log(`${formatCount(count)} schedules, ${violations} violations.`);
  process.exitCode = violations > 0 ? 1 : 0;
}

const [what = '10000', first = '0'] = process.argv.slice(2);
if (what === 'scale') estimateWires(hash);
else if (what === 'wifi') estimateWifi(hash);
else runSchedules(Number(what), Number(first));
