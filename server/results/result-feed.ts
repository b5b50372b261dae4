// How an output follows the results at its own pace.
import type { RoundResult } from '../../protocol/results/result.js';
import type { ServerView } from '../view.js';
import { countValues } from './result-size.js';

/** A taker that is this far behind reads from the log instead. */
const MAX_HELD_RESULTS = 16;
const MAX_HELD_VALUES = 100_000;

/**
 * Hands out every result once, in order. A taker that falls behind misses nothing and costs no more memory, however
 * long it stalls and however fast a catch-up publishes: it reads on from the result log.
 */
export class ResultFeed {
  readonly close: () => void;
  private readonly held: RoundResult[] = [];
  private heldValues = 0;
  private stored: Iterator<RoundResult> | undefined;
  /** There are results beyond `held` and `stored`. */
  private behind: boolean;

  /** It starts above round `cursor`, or else with the next result. `onResult` is called when there is more to take. */
  constructor(
    private readonly view: Pick<ServerView, 'results' | 'onResult'>,
    onResult: (result: RoundResult) => void,
    private cursor?: number,
  ) {
    this.behind = cursor !== undefined;
    this.close = view.onResult((result) => {
      const full = this.held.length >= MAX_HELD_RESULTS || this.heldValues >= MAX_HELD_VALUES;
      if (full || this.stored) this.behind = true;
      if (!this.behind) {
        this.held.push(result);
        this.heldValues += countValues(result);
      }
      onResult(result);
    });
  }

  /** The next result, or undefined when there is none yet. Throws if the log is damaged. */
  take(): RoundResult | undefined {
    for (let result; (result = this.next());) {
      if (this.cursor !== undefined && result.round <= this.cursor) continue;
      this.cursor = result.round;
      return result;
    }
    return undefined;
  }

  private next(): RoundResult | undefined {
    const held = this.held.shift();
    if (held) {
      this.heldValues -= countValues(held);
      return held;
    }
    for (;;) {
      const step = this.stored?.next();
      if (step && !step.done) return step.value;
      this.stored = undefined;
      if (!this.behind) return undefined;
      this.behind = false;
      this.stored = this.view.results({ after: this.cursor })[Symbol.iterator]();
    }
  }
}
