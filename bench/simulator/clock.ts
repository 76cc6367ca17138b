interface Timer {
  readonly at: number;
  readonly order: number;
  readonly action: () => void;
}

const isBefore = (a: Timer, b: Timer): boolean => (a.at - b.at || a.order - b.order) < 0;

/** Virtual time, in milliseconds: a binary heap of what happens next. */
export class Clock {
  now = 0;
  private readonly heap: Timer[] = [];
  private scheduled = 0;

  at(time: number, action: () => void): void {
    const { heap } = this;
    const timer = { at: Math.max(time, this.now), order: this.scheduled++, action };
    let place = heap.length;
    for (; place > 0 && isBefore(timer, heap[(place - 1) >> 1]); place = (place - 1) >> 1)
      heap[place] = heap[(place - 1) >> 1];
    heap[place] = timer;
  }

  after(delay: number, action: () => void): void {
    this.at(this.now + delay, action);
  }

  every(interval: number, action: () => void): void {
    this.after(interval, () => {
      action();
      this.every(interval, action);
    });
  }

  advance(): void {
    const { heap } = this;
    const first = heap[0];
    const last = heap.pop();
    let place = 0;
    for (let child = 1; last && child < heap.length; place = child, child = 2 * child + 1) {
      if (child + 1 < heap.length && isBefore(heap[child + 1], heap[child])) child++;
      if (!isBefore(heap[child], last)) break;
      heap[place] = heap[child];
    }
    if (last && heap.length > 0) heap[place] = last;
    this.now = first.at;
    first.action();
  }
}

/** One direction of a connection. It keeps order, and takes time to send and to travel. */
export class Pipe {
  private freeAt = 0;
  private lastArrival = 0;

  constructor(
    private readonly clock: Clock,
    private readonly latency: () => number,
    private readonly bytesPerMillisecond = Infinity,
  ) {}

  send(bytes: number, deliver: () => void): void {
    this.freeAt = Math.max(this.freeAt, this.clock.now) + bytes / this.bytesPerMillisecond;
    this.lastArrival = Math.max(this.lastArrival, this.freeAt + this.latency());
    this.clock.at(this.lastArrival, deliver);
  }
}
