// What a segment of the result log hands on to the next, which stores it as its first record.
import type { JournalEntry, JournalRecord } from '../../platform/storage/journal.js';
import type { RoundResult } from '../../protocol/results/result.js';
import { commitsResult, decodeFigures, SUMMARY } from './result-records.js';
import { NO_TOTALS, withRound, type RunningTotals } from './running-totals.js';

/** The earliest and the latest time among a segment's results, in Unix milliseconds. A clock may go back. */
export type TimeSpan = [earliest: number, latest: number];

interface Stored {
  version: 1;
  span: TimeSpan | null;
  totals: RunningTotals;
}

function decodeSummary(record: JournalRecord): Stored | undefined {
  if (record.kind !== SUMMARY) return undefined;
  const stored = JSON.parse(Buffer.from(record.body).toString()) as Stored | { version: unknown };
  return stored.version === 1 ? (stored as Stored) : undefined;
}

/** The span of the segment that begins at round `start`, if this record states it. */
export function statedSpan(record: JournalRecord, start: number): TimeSpan | undefined {
  return (record.a === start && decodeSummary(record)?.span) || undefined;
}

/**
 * The span lets a search by time pass over a segment unread. The totals reach back to the first round, so they outlive
 * the segments that an operator moves away, and are as durable as the results that they count.
 */
export class SegmentSummary {
  span: TimeSpan | null = null;

  constructor(public totals: RunningTotals = NO_TOTALS) {}

  static of(records: Iterable<JournalRecord>): SegmentSummary {
    const summary = new SegmentSummary();
    for (const record of records) summary.replay(record);
    return summary;
  }

  replay(record: JournalRecord): void {
    if (commitsResult(record)) this.add(decodeFigures(record.body));
    else this.totals = decodeSummary(record)?.totals ?? this.totals;
  }

  add(result: RoundResult): void {
    const time = Date.parse(result.time);
    const [earliest, latest] = this.span ?? [time, time];
    this.span = [Math.min(earliest, time), Math.max(latest, time)];
    this.totals = withRound(this.totals, result);
  }

  /** `start` is the round that names this segment. */
  entry(start: number): JournalEntry {
    const stored: Stored = { version: 1, span: this.span, totals: this.totals };
    return { kind: SUMMARY, a: start, body: Buffer.from(JSON.stringify(stored)) };
  }
}
