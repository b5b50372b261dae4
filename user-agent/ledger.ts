import type { Disk } from '../platform/storage/disk.js';
import { Journal, readJournal, type JournalEntry } from '../platform/storage/journal.js';
import { decodeMessage } from '../protocol/wire/messages.js';
import { RoundSet, type RoundRange } from '../protocol/batch/round-set.js';

const PATH = 'state/device.log';
/** a: round, b: how many chunks it has, body: the next chunk's message as it is sent. */
const MESSAGE = 1;
/** a: round, b: 1 if the relay accepted the report. */
const SETTLED = 2;
/** a to b: rounds that are spent or skipped. */
const SPENT = 3;

const COMPACT_ABOVE_BYTES = 32 * 1024;
/** Invariant 7: skipped pads go only once this many later rounds have succeeded. */
const SUCCESSES_BEFORE_ERASING = 8;

export interface StoredReport {
  batch: string;
  round: number;
  messages: Uint8Array[];
}

/** What a device's journal says. */
export class DeviceHistory {
  readonly spent = new RoundSet();
  /** The last few accepted rounds, in the order they happened. */
  accepted: number[] = [];
  /** The round whose pad was used last. */
  latest?: number;
  /** The rounds reported since the last verdict, whose pads a crash may have left unerased. */
  readonly unconfirmed = new Set<number>();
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
    return { batch: decodeMessage(messages[0]!)!.batch, round, messages };
  }

  /** Rounds below this will not open again. */
  get floor(): number {
    return this.accepted.length < SUCCESSES_BEFORE_ERASING ? 0 : Math.min(...this.accepted);
  }

  /** Where the fleet stood when this device last took part. */
  get position(): number {
    return this.latest ?? this.accepted.at(-1) ?? this.spent.highest;
  }

  apply({ kind, a = 0, b = 0, body }: JournalEntry): void {
    if (kind === MESSAGE) {
      // Even one chunk spends the round: that part of the pad has met a value.
      this.spent.add(a);
      this.unconfirmed.add(a);
      this.latest = a;
      if (this.last?.round !== a) this.last = { round: a, chunks: b, messages: [] };
      this.last.messages.push(body!);
    } else if (kind === SETTLED) {
      this.last = undefined;
      this.unconfirmed.clear();
      if (b === 1) this.accepted = [...this.accepted, a].slice(-SUCCESSES_BEFORE_ERASING);
    } else if (kind === SPENT) {
      this.spent.add(a, b);
    }
  }
}

/** A device's durable memory: which rounds are spent, and the one report that may need sending again. */
export class DeviceLedger {
  readonly history = new DeviceHistory();
  private readonly journal: Journal;

  constructor(disk: Disk) {
    this.journal = new Journal(disk, PATH, (record) => this.history.apply(record));
  }

  storeReport({ round, messages }: StoredReport): void {
    this.compact();
    for (const body of messages) this.record({ kind: MESSAGE, a: round, b: messages.length, body });
  }

  settle(round: number, accepted: boolean): void {
    this.record({ kind: SETTLED, a: round, b: Number(accepted) });
  }

  markSkipped([from, to]: RoundRange): void {
    this.record({ kind: SPENT, a: from, b: to });
  }

  /** Forgets the stored report if the journal has grown long. Call it only once that report's pad is erased. */
  compact(): void {
    if (this.journal.size <= COMPACT_ABOVE_BYTES) return;
    this.history.unconfirmed.clear();
    this.journal.rewrite([
      ...this.history.spent.ranges.map(([a, b]) => ({ kind: SPENT, a, b })),
      ...this.history.accepted.map((a) => ({ kind: SETTLED, a, b: 1 })),
    ]);
  }

  close(): void {
    this.journal.close();
  }

  private record(entry: JournalEntry): void {
    this.journal.append(entry);
    this.history.apply(entry);
  }
}
