import { setImmediate as nextTurn } from 'node:timers/promises';

const SLICE_MS = 10;

/** Keeps long work on results from holding up a round: `if (pace.due) await pace.rest()`. */
export class Pace {
  private since = performance.now();

  get due(): boolean {
    return performance.now() - this.since >= SLICE_MS;
  }

  async rest(): Promise<void> {
    await nextTurn();
    this.since = performance.now();
  }
}
