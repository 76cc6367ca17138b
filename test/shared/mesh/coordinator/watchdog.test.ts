import { expect, test } from 'vitest';
import { newJobWorker } from '../../../../shared/mesh/coordinator/job-worker.ts';
import { Watchdog } from '../../../../shared/mesh/coordinator/watchdog.ts';

/** Two workers that hold the weights, and a clock that ticks as the driver's does. */
function watchTwo(compileSeconds) {
  const watchdog = new Watchdog();
  const [slow, other] = [1, 2].map((id) => ({ ...newJobWorker({ id }), device: {}, current: true }));
  let now = 0;
  const pass = (seconds) => {
    for (const end = now + 1000 * seconds; now < end; now += 250) watchdog.setTime(now + 250);
    return now;
  };
  for (const worker of [slow, other]) watchdog.add(worker);
  pass(compileSeconds);
  for (const worker of [slow, other]) watchdog.noteReady(worker);

  /** The first finding while only the other worker answers. */
  function silence() {
    for (let seconds = 1; ; seconds++) {
      pass(1);
      watchdog.noteSilence(other, 0);
      watchdog.noteSilence(slow, seconds);
      const [finding] = watchdog.review({ stopping: false, unsaved: true, lateness: () => undefined });
      if (finding) return { kind: finding.kind, seconds };
    }
  }
  return { watchdog, slow, other, pass, silence };
}

test.each([
  { compile: 1, round: 0.1, allowed: 5 },
  { compile: 10, round: 0.1, allowed: 20 },
  { compile: 1, round: 15, allowed: 30 },
  { compile: 100, round: 1, allowed: 60 },
])('with $compile s to compile and $round s a round, $allowed s of silence are allowed', (times) => {
  const { watchdog, slow, silence } = watchTwo(times.compile);
  watchdog.noteRound(slow, times.round);
  // It is late a second after that, and is dropped once the other has been heard since.
  expect(silence()).toEqual({ kind: 'drop', seconds: times.allowed + 2 });
});

test('a worker that answers but lacks the weights does not replace their last holder', () => {
  const { other, silence } = watchTwo(1);
  other.current = false;
  expect(silence()).toEqual({ kind: 'wait', seconds: 6 });
});

test('a deadline grows with the time to compile, and starts anew after the coordinator stood still', () => {
  const { watchdog, slow, pass } = watchTwo(5);
  const start = pass(0);
  const isLate = () => watchdog.isPast(slow, start, start + 10_000);
  pass(30);
  expect(isLate()).toBe(false);
  const now = pass(1);
  expect(isLate()).toBe(true);
  watchdog.setTime(now + 3000);
  expect(isLate()).toBe(false);
});
