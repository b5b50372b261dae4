// A run of stored results that can be read more than once, as they are or rolled up, without holding up a round.
import type { RoundResult } from '../../protocol/results/result.js';
import type { ResultQuery, ServerView } from '../view.js';
import { Pace } from './pace.js';
import { rollUp, type RollUp } from './roll-up.js';
import type { Selection } from './selection.js';
import { wideCsv } from './wide-csv.js';

export interface RangeOptions extends Selection, Pick<ResultQuery, 'after' | 'before'> {
  /** The fleet's, for results that state none. */
  periodMs: number | null;
  /** Called between slices of work. It may throw to end them. */
  onRest?: () => void;
}

export class ResultRange {
  private readonly query: ResultQuery;
  private readonly now = Date.now();

  /** Rounds that end later are not part of it. */
  constructor(
    private readonly log: Pick<ServerView, 'results'>,
    private readonly options: RangeOptions,
  ) {
    const { after, before = Infinity, since, until } = options;
    const [newest] = log.results({ order: 'newest-first' });
    this.query = { after, before: Math.min(before, (newest?.round ?? 0) + 1), since, until };
  }

  async *results(): AsyncGenerator<RoundResult> {
    const pace = new Pace();
    for (const result of this.log.results(this.query)) {
      yield result;
      if (!pace.due) continue;
      await pace.rest();
      this.options.onRest?.();
    }
  }

  /** Roll-ups if the selection has windows, and otherwise results. */
  rows(): AsyncGenerator<RoundResult | RollUp> {
    const { windows } = this.options;
    return windows ? rollUp(this.results(), { ...this.options, windows, now: this.now }) : this.results();
  }

  wideCsv(): AsyncGenerator<string, void> {
    return wideCsv(() => this.rows(), this.options.zone, this.options.windows !== undefined);
  }
}
