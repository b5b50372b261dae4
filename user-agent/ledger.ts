// The device's journal: spent rounds, the report that may need sending again, and amounts not yet reported.
import type { Disk } from '../platform/storage/disk.js';
import { Journal, readJournal, type JournalEntry } from '../platform/storage/journal.js';
import { decodeMessage } from '../protocol/wire/messages.js';
import { RoundSet, type RoundRange } from '../protocol/batch/round-set.js';
import { HushsumError, invariant } from '../scheme/error.js';
import type { StoredAmounts } from './readings/readings.js';

const PATH = 'state/device.log';
/** a: round, b: how many chunks it has, body: the next chunk's message as it is sent. */
const MESSAGE = 1;
/** a: round, b: 1 if the relay accepted the report. */
const SETTLED = 2;
/** a to b: rounds that are spent or skipped. */
const SPENT = 3;
/** a: a round that the relay announced. */
const ANNOUNCED = 4;
/**
 * b: the body's version, body: `StoredAmounts` as JSON. If a is a round, the record holds only once that round's report
 * follows it whole. So a crash leaves an amount in the report or in the account, and never in both or neither.
 */
const AMOUNTS = 5;
const AMOUNTS_VERSION = 1;

const COMPACT_ABOVE_BYTES = 32 * 1024;
/** Invariant 7: skipped pads go only once this many later rounds have succeeded. */
const SUCCESSES_BEFORE_ERASING = 8;
/** Or, on a device that has no successes, once this many later rounds have been announced. */
const ANNOUNCEMENTS_BEFORE_ERASING = 32;

export interface StoredReport {
  batch: string;
  round: number;
  messages: Uint8Array[];
}

function keepLast(rounds: number[], round: number, most: number): void {
  if (rounds.push(round) > most) rounds.shift();
}

/** What a device's journal says. */
export class DeviceHistory {
  readonly spent = new RoundSet();
  /** The last few accepted rounds, in the order they happened. */
  readonly accepted: number[] = [];
  /** The round whose pad was used last. */
  latest?: number;
  /** The rounds reported since the last verdict, whose pads a crash may have left unerased. */
  readonly unconfirmed = new Set<number>();
  /** The last few rounds that were announced, in the order they came. */
  readonly announced: number[] = [];
  /** The last AMOUNTS record that holds. */
  amountsRecord?: JournalEntry;
  private amountsIfReported?: JournalEntry;
  private last?: { round: number; chunks: number; messages: Uint8Array[] };

  static read(disk: Disk): DeviceHistory {
    const history = new DeviceHistory();
    for (const record of readJournal(disk, PATH)) history.apply(record);
    return history;
  }

  /** The last report, if it is whole and has no verdict. */
  get unsettled(): StoredReport | undefined {
    if (!this.last || this.last.messages.length < this.last.chunks) return undefined;
    const { round, messages } = this.last;
    const first = messages[0] && decodeMessage(messages[0]);
    invariant(first, 'a stored report is made of messages');
    return { batch: first.batch, round, messages };
  }

  get amounts(): StoredAmounts | undefined {
    const body = this.amountsRecord?.body;
    return body && (JSON.parse(Buffer.from(body).toString()) as StoredAmounts);
  }

  /** Rounds below this will not open again. */
  get floor(): number {
    const lowest = (rounds: number[], needed: number): number => (rounds.length < needed ? 0 : Math.min(...rounds));
    return Math.max(
      lowest(this.accepted, SUCCESSES_BEFORE_ERASING),
      lowest(this.announced, ANNOUNCEMENTS_BEFORE_ERASING),
    );
  }

  /** Where the fleet stood when this device last took part. */
  get position(): number {
    return this.latest ?? this.accepted.at(-1) ?? this.spent.highest;
  }

  apply({ kind, a = 0, b = 0, body }: JournalEntry): void {
    if (kind === MESSAGE) {
      invariant(body, 'a stored chunk has a message');
      // Even one chunk spends the round: that part of the pad has met a value.
      this.spent.add(a);
      this.unconfirmed.add(a);
      this.latest = a;
      this.noteAnnounced(a);
      if (this.last?.round !== a) this.last = { round: a, chunks: b, messages: [] };
      if (this.last.messages.push(body) === b && this.amountsIfReported?.a === a) {
        this.apply({ ...this.amountsIfReported, a: 0 });
      }
    } else if (kind === SETTLED) {
      this.last = undefined;
      this.unconfirmed.clear();
      if (b === 1) keepLast(this.accepted, a, SUCCESSES_BEFORE_ERASING);
    } else if (kind === SPENT) {
      this.spent.add(a, b);
    } else if (kind === ANNOUNCED) {
      this.noteAnnounced(a);
    } else if (kind === AMOUNTS) {
      if (b > AMOUNTS_VERSION) {
        const text = `${PATH} holds amounts of format version ${b}, but this hushsum reads ${AMOUNTS_VERSION}. Upgrade hushsum.`;
        throw new HushsumError(text, 'newer-format');
      }
      this.amountsIfReported = a === 0 ? undefined : { kind, a, b, body };
      if (a === 0) this.amountsRecord = { kind, b, body };
    }
  }

  private noteAnnounced(round: number): void {
    if (!this.announced.includes(round)) keepLast(this.announced, round, ANNOUNCEMENTS_BEFORE_ERASING);
  }
}

function reportEntries({ round, messages }: StoredReport): JournalEntry[] {
  return messages.map((body) => ({ kind: MESSAGE, a: round, b: messages.length, body }));
}

function amountsEntry(amounts: StoredAmounts, round: number): JournalEntry & { body: Buffer } {
  return { kind: AMOUNTS, a: round, b: AMOUNTS_VERSION, body: Buffer.from(JSON.stringify(amounts)) };
}

/** A device's durable memory. */
export class DeviceLedger {
  readonly history = new DeviceHistory();
  private readonly journal: Journal;
  /** The bytes that compaction would keep in any case, as far as is known. */
  private keptBytes = 0;

  constructor(disk: Disk) {
    this.journal = new Journal(disk, PATH, (record) => this.history.apply(record));
  }

  /** `amounts` are the accounts with this report taken out. The pad of the report before must be erased by now. */
  storeReport(report: StoredReport, amounts?: StoredAmounts): void {
    invariant(!this.history.spent.has(report.round), 'a round is masked once');
    this.compact();
    if (amounts) this.record(amountsEntry(amounts, report.round));
    const before = this.journal.size;
    for (const entry of reportEntries(report)) this.record(entry);
    this.keptBytes = this.journal.size - before;
  }

  /** Returns whether they had changed. */
  storeAmounts(amounts: StoredAmounts | undefined): boolean {
    if (!amounts) return false;
    const entry = amountsEntry(amounts, 0);
    const known = this.history.amountsRecord?.body;
    if (known && entry.body.equals(known)) return false;
    this.note(entry);
    return true;
  }

  markAnnounced(round: number): void {
    if (!this.history.announced.includes(round)) this.note({ kind: ANNOUNCED, a: round });
  }

  settle(round: number, accepted: boolean): void {
    this.record({ kind: SETTLED, a: round, b: Number(accepted) });
  }

  markSkipped([from, to]: RoundRange): void {
    this.record({ kind: SPENT, a: from, b: to });
  }

  /** Forgets the stored report if the journal has grown long. Call it only once that report's pad is erased. */
  compact(): void {
    if (this.journal.size > COMPACT_ABOVE_BYTES) this.rewrite();
  }

  close(): void {
    this.journal.close();
  }

  /** For records that come between reports, so that they cannot make the journal grow without bound. */
  private note(entry: JournalEntry): void {
    this.record(entry);
    if (this.journal.size - this.keptBytes > COMPACT_ABOVE_BYTES) this.rewrite(this.history.unsettled);
  }

  private rewrite(kept?: StoredReport): void {
    const { spent, accepted, announced, amountsRecord, unconfirmed } = this.history;
    unconfirmed.clear();
    if (kept) unconfirmed.add(kept.round);
    this.journal.rewrite([
      ...spent.ranges.map(([a, b]) => ({ kind: SPENT, a, b })),
      ...accepted.map((a) => ({ kind: SETTLED, a, b: 1 })),
      ...(kept ? reportEntries(kept) : []),
      ...announced.map((a) => ({ kind: ANNOUNCED, a })),
      ...(amountsRecord ? [amountsRecord] : []),
    ]);
    this.keptBytes = this.journal.size;
  }

  private record(entry: JournalEntry): void {
    this.journal.append(entry);
    this.history.apply(entry);
  }
}
