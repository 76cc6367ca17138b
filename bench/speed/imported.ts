import { packageFile } from '../../node/package-files.ts';
import { startTraining } from '../command.ts';
import { startTorch } from '../rivals/pytorch.ts';
import { interleaved, scratch, terminal, times } from '../setting.ts';

const CASES = [
  { model: 'resnet-224', batch: 16, seconds: 5 },
  { model: 'resnet-64', batch: 64, seconds: 3 },
  { model: 'transformer', batch: 64, seconds: 2 },
  { model: 'cnn', batch: 64, seconds: 2 },
];

export async function importedModels(): Promise<void> {
  const torch = startTorch(1, ['imported.py', scratch('')]);
  const rows = [
    ['rows a second', 'batch', 'PyTorch', 'imported', 'against PyTorch', 'in layers', 'against layers'],
  ];
  for (const { model, batch, seconds } of CASES) {
    const rateOf = (file: string) => async (): Promise<number> => {
      const job = startTraining(scratch(`${model}.arrow`), [
        '--model',
        file,
        '--batch-size',
        batch,
        '--epochs',
        1e6,
      ]);
      await job.stepRate(seconds / 3);
      const rate = await job.stepRate(seconds);
      await job.kill();
      return rate * batch;
    };
    const { theirs, ours, layers } = await interleaved(3, {
      theirs: async () =>
        (await torch.measure({ model, batch, seconds, mode: 'train', tuned: false })).rowsPerSecond,
      ours: rateOf(scratch(`${model}.onnx`)),
      layers:
        model === 'cnn'
          ? rateOf(packageFile('bench', 'speed', 'layers-cnn.mjs'))
          : (): Promise<number> => Promise.resolve(0),
    });
    rows.push([
      model,
      String(batch),
      theirs.toFixed(1),
      ours.toFixed(1),
      times(ours / theirs),
      ...(layers > 0 ? [layers.toFixed(1), times(ours / layers)] : ['', '']),
    ]);
  }
  torch.close();
  terminal.table(rows);
}
