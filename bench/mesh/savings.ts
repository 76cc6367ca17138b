import { connectDistantHost, createHost } from '../../scripts/namespaces.mjs';
import { formatDuration } from '../../shared/base/format.ts';
import { startTraining, startWorker, type CommandEvent, type Flags } from '../command.ts';
import { FULL_TEST, FULL_TRAIN, interleaved, percent, scratch, terminal, times } from '../setting.ts';

async function trainToEnd(flags: Flags): Promise<{ accuracy: number; bytes: number }> {
  const job = startTraining(FULL_TRAIN, ['--workers', 2, '--epochs', 5, '--validation', FULL_TEST, ...flags]);
  const { validation, workers } = await job.waitFor('done');
  return {
    accuracy: validation?.accuracy ?? NaN,
    bytes: typeof workers === 'number' ? NaN : workers[0].bytesSent,
  };
}

export async function lenetAccuracy(): Promise<void> {
  terminal.say(
    `lenet, two workers, five epochs of the full set: ${percent((await trainToEnd(['--model', 'lenet'])).accuracy, 1)}`,
  );
}

export async function cnnAccuracy(): Promise<void> {
  const { accuracy } = await trainToEnd(['--model', 'cnn', '--workers', 1, '--threads', 2, '--epochs', 8]);
  terminal.say(`cnn, eight epochs of the full set: ${percent(accuracy, 1)}`);
}

export async function savings(): Promise<void> {
  const job = ['--model', 'mlp', '--batch-size', 256];
  const exact = await trainToEnd(job);
  const rows = [
    ['mlp, batch 256, five epochs', 'accuracy', 'fewer bytes'],
    ['exact', percent(exact.accuracy, 1), times(1)],
  ];
  for (const flags of [
    ['--compression', 'bf16'],
    ['--compression', 'int8'],
    ['--compression', 'powersgd'],
    ['--local-steps', 60],
  ]) {
    const { accuracy, bytes } = await trainToEnd([...job, ...flags]);
    rows.push([flags.join(' '), percent(accuracy, 1), times(exact.bytes / bytes)]);
  }
  terminal.table(rows);
}

/** Training time until a validation first shows 88%, with a second worker 50 ms away or without. */
export async function distantWorker(): Promise<void> {
  const host = await createHost();
  const disconnect = await connectDistantHost(host, 1, 25, scratch('switch'));
  let seed = 0;
  let links = '';
  const timeTo88 = (distant: boolean) => async (): Promise<number> => {
    const mesh = distant ? ['--min-workers', 2, '--local-steps', 47, '--host', '10.77.1.1'] : [];
    const job = startTraining(FULL_TRAIN, [
      '--model',
      'cnn',
      '--validation',
      FULL_TEST,
      '--validation-steps',
      94,
      '--seed',
      seed++ >> 1,
      ...mesh,
    ]);
    const worker = distant ? startWorker((await job.waitFor('listening')).join, host) : undefined;
    const reached = ({ validation }: CommandEvent): boolean => (validation?.accuracy ?? 0) >= 0.88;
    const { at } = await job.waitFor(/^(validation|epoch)$/, reached);
    if (distant)
      links = job.events.some(({ message = '' }) => message.includes('relays')) ? 'relayed' : 'over WebRTC';
    await Promise.all([job.kill(), worker?.kill()]);
    return job.events.findLast((event) => event.event === 'step' && event.at <= at)?.seconds ?? NaN;
  };
  const { alone, together } = await interleaved(3, { alone: timeTo88(false), together: timeTo88(true) });
  disconnect();
  host.close();
  terminal.say(
    `cnn reaches 88% after ${formatDuration(alone)} on one worker, and ${formatDuration(together)} on two with DiLoCo, ${links}.`,
  );
}
