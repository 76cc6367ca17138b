// A setting that the product does not have is put in the table. Nothing else is changed.
import { Command } from 'commander';
import { afterEach, expect, test, vi } from 'vitest';
import { addTrainFlags } from '../../../../node/cli/define-flags.ts';
import { NNEstimator, TFDataset, TFOptimizer } from '../../../../node/index.ts';
import { currentPage } from '../../../../scripts/flags-table.ts';
import { trainSettingsSchema, withSettingsFile } from '../../../../shared/jobs/settings/settings-file.ts';
import { trainModel } from '../../../../shared/jobs/training/train-model.ts';
import { dense, points } from '../../../support/library.ts';

/** What the code that would use the setting was given, job by job. */
const seen = vi.hoisted(() => []);

vi.mock('../../../../shared/jobs/settings/table.ts', async (original) => {
  const { SETTINGS } = await original();
  const { mesh } = await import('../../../../shared/jobs/settings/setting.ts');
  const ringOrder = mesh({
    choices: ['joined', 'fastest'],
    default: 'joined',
    flag: '--order <kind>',
    help: 'how the ring is ordered',
  });
  return { SETTINGS: { ...SETTINGS, Workers: { ...SETTINGS.Workers, ringOrder } } };
});

vi.mock('../../../../shared/mesh/coordinator/training-machine.ts', async (original) => {
  const module = await original();
  class TrainingMachine extends module.TrainingMachine {
    constructor(settings) {
      super(settings);
      seen.push(settings.ringOrder);
    }
  }
  return { ...module, TrainingMachine };
});

afterEach(() => seen.splice(0));

const SHORT = { labelCol: 'value', maxEpoch: 1, threads: 1 };
const train = (settings) =>
  trainModel(
    { settings: { ...settings, ...SHORT, model: 'linear' }, source: 'points', data: points(8).drop('label') },
    { note: () => undefined },
  );
const command = () =>
  addTrainFlags(new Command().exitOverride().configureOutput({ writeErr: () => undefined }));
const flagsOf = (...args) =>
  command()
    .parse(['--out', 'model', ...args], { from: 'user' })
    .opts();

test('it is a flag, whose value or default reaches the coordinator', async () => {
  await train(flagsOf('--order', 'fastest'));
  await train(flagsOf());
  expect(seen).toEqual(['fastest', 'joined']);
  expect(() => flagsOf('--order', 'random')).toThrow(/joined, fastest/);
});

test('it is in the help and in the manual', async () => {
  expect(command().helpInformation()).toMatch(
    /--order <kind> +how the ring is ordered\s+\(default:\s+joined\)/,
  );
  expect((await currentPage()).replace(/ +/g, ' ')).toContain(
    '| `--order <kind>` | how the ring is ordered: `joined`, `fastest` | joined | `ringOrder` |',
  );
});

test('it is an option and a setter of the estimators and of TFOptimizer', async () => {
  await new NNEstimator('linear', 'mse', { ...SHORT, ringOrder: 'fastest' }).fit(points(8));
  await new NNEstimator('linear', 'mse', SHORT).setRingOrder('fastest').fit(points(8));
  const model = dense(2, 1);
  model.compile({ optimizer: 'sgd', loss: 'meanSquaredError' });
  const dataset = TFDataset.fromArrays({ features: [[1, 2]], labels: [[3]] });
  const optimizer = TFOptimizer.fromKeras(model, dataset, { threads: 1 });
  await optimizer.setRingOrder('fastest').optimize();
  await optimizer.set('ringOrder', undefined).optimize();
  expect(seen).toEqual(['fastest', 'fastest', 'fastest', 'joined']);
  expect(() => optimizer.setRingOrder('random')).toThrow(
    'ringOrder got "random"; give one of joined, fastest.',
  );
});

test('it is a name of the settings file, which Spark and Flink write', async () => {
  const read = (json) => withSettingsFile(flagsOf('--order', 'joined'), trainSettingsSchema.parse(json));
  await train(read({ ringOrder: 'fastest' }));
  expect(seen).toEqual(['fastest']);
  expect(() => read({ ringOrder: 3 })).toThrow(/ringOrder got 3/);
});
