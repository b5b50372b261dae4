// Which rounds a relay keeps and which are over, as ranges: a week of rounds takes no more memory than one.
import type { JournalEntry } from '../../platform/storage/journal.js';
import { RoundSet, type RoundRange } from '../../protocol/batch/round-set.js';
import {
  ANSWERED,
  concernsRound,
  decodeFact,
  decodeOpening,
  EXPIRED,
  expiredEntry,
  FACT,
  factEntry,
  OPENED,
  SEALED,
  type Fact,
} from './entries.js';

/** Consecutive rounds of one batch that began one after the other. `serial` counts the rounds begun before `from`. */
interface Run {
  from: number;
  to: number;
  serial: number;
  batch: string;
}

export class Register {
  readonly kept = new RoundSet();
  readonly expired = new RoundSet();
  /** These two lie within `kept`. */
  readonly unsealed = new RoundSet();
  readonly answered = new RoundSet();
  readonly facts = new Map<string, Fact>();
  /** How many rounds have ever begun here. Age is counted in these, so that an absurd number ages like any other. */
  begun = 0;
  /** The round that began last among those with a slot, or 0. */
  lastWithSlot = 0;
  private runs: Run[] = [];

  /**
   * Invariant 7: a server resumes above this, so an absurd number must not stay in it. A real round expires only once
   * higher ones have begun, which leaves the kept rounds to tell.
   */
  get highestRound(): number {
    return this.kept.highest || this.expired.highest;
  }

  /** The batches that a kept round belongs to. */
  get batches(): string[] {
    return [...new Set(this.runs.map(({ batch }) => batch))];
  }

  apply(entry: JournalEntry): void {
    const { kind, a = 0, b = 0, body = new Uint8Array(0) } = entry;
    if (kind === FACT) this.facts.set(...decodeFact(body));
    else if (kind === EXPIRED) this.expire([a, b]);
    else if (!concernsRound(entry) || this.expired.has(a)) return;
    else if (kind === OPENED) this.open(a, b, decodeOpening(body));
    // Its opening was in a segment that is gone. What else went with it cannot be known, so the round is over.
    else if (!this.kept.has(a)) this.expire([a, a]);
    else if (kind === SEALED) this.unsealed.delete(a);
    else if (kind === ANSWERED) this.answered.add(a);
  }

  expire([from, to]: RoundRange): void {
    this.expired.add(from, to);
    for (const set of [this.kept, this.unsealed, this.answered]) set.delete(from, to);
    this.runs = this.runs.filter(
      (run) => run.to < from || run.from > to || this.kept.within(run.from, run.to).length > 0,
    );
  }

  /** Those of the last `count` rounds to begin that are kept, in the order they began. */
  latest(count: number, batches = this.batches): RoundRange[] {
    return this.runs.flatMap(({ from, to, serial, batch }) => {
      const first = from + Math.max(0, this.begun - count - serial);
      return first > to || !batches.includes(batch) ? [] : this.kept.within(first, to);
    });
  }

  /** All that it knows beyond the kept rounds' own records. */
  restate(): JournalEntry[] {
    return [...this.expired.ranges.map(expiredEntry), ...[...this.facts].map(factEntry)];
  }

  private open(round: number, serial: number, { batch, slot }: { batch: string; slot?: number }): void {
    this.kept.add(round);
    this.unsealed.add(round);
    if (slot !== undefined) this.lastWithSlot = round;
    this.begun = serial + 1;
    const last = this.runs.at(-1);
    if (last?.batch === batch && round === last.to + 1 && serial - last.serial === round - last.from) last.to = round;
    else this.runs.push({ from: round, to: round, serial, batch });
  }
}
