import type { Clock } from '../../platform/node/driver.js';

interface Call {
  run: (() => void) | undefined;
}

/** Time that passes only when nothing is left to do. Calls due in the same millisecond run in the order they were made. */
export class VirtualClock implements Clock {
  private time = 0;
  private readonly due = new Map<number, Call[]>();
  /** The keys of `due`, as a binary heap. */
  private readonly times: number[] = [];

  /** More than `maxCallsPerInstant` calls in one millisecond can only be a machine that spins. */
  constructor(private readonly maxCallsPerInstant: number) {}

  now(): number {
    return this.time;
  }

  after(delayMs: number, run: () => void): () => void {
    const at = this.time + Math.ceil(delayMs);
    const call: Call = { run };
    const calls = this.due.get(at);
    if (calls) {
      calls.push(call);
    } else {
      this.due.set(at, [call]);
      this.push(at);
    }
    return () => void (call.run = undefined);
  }

  soon(run: () => void): void {
    this.after(0, run);
  }

  /** Runs the next instant that has calls. If none is due by `limit`, moves there and returns false. */
  advance(limit: number): boolean {
    if ((this.times[0] ?? Infinity) > limit) {
      this.time = Math.max(this.time, limit);
      return false;
    }
    this.time = this.pop();
    const calls = this.due.get(this.time)!;
    for (const call of calls) {
      if (calls.length > this.maxCallsPerInstant) throw new Error(`a machine spins at ${this.time} ms`);
      call.run?.();
    }
    this.due.delete(this.time);
    return true;
  }

  private push(at: number): void {
    const { times } = this;
    let place = times.length;
    for (; place > 0 && times[(place - 1) >> 1]! > at; place = (place - 1) >> 1)
      times[place] = times[(place - 1) >> 1]!;
    times[place] = at;
  }

  private pop(): number {
    const { times } = this;
    const first = times[0]!;
    const last = times.pop()!;
    let place = 0;
    for (let child = 1; child < times.length; place = child, child = 2 * child + 1) {
      if (child + 1 < times.length && times[child + 1]! < times[child]!) child++;
      if (last <= times[child]!) break;
      times[place] = times[child]!;
    }
    if (times.length > 0) times[place] = last;
    return first;
  }
}
