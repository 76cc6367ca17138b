import { setTimeout as sleep } from 'node:timers/promises';
import { DataFrame } from '../../node/index.ts';

/** The rows of a file with those contents, and the notices that reading it gave. */
export async function readNoting(contents, options = {}, name = 'data.csv') {
  const notices: string[] = [];
  const onNotice = (text) => notices.push(text);
  const frame = await DataFrame.read(new File([contents], name), { ...options, onNotice });
  return { rows: await frame.collect(), notices };
}

/** The same for a stream whose pieces come one at a time. */
export async function streamNoting(pieces, options = {}) {
  async function* source() {
    for (const piece of pieces) {
      yield piece;
      await sleep(3);
    }
  }
  const notices: string[] = [];
  const onNotice = (text) => notices.push(text);
  const frame = await DataFrame.stream(source(), { ...options, flushSeconds: 0, onNotice });
  return { rows: await frame.collect(), notices };
}
