import type { Disk } from '../../platform/storage/disk.js';
import type { Host } from '../../platform/node/driver.js';
import { Journal, readJournal } from '../../platform/storage/journal.js';
import type { Keyring } from '../../platform/keys/keyring.js';
import { chunkCount } from '../../protocol/wire/chunks.js';
import { RoundSet, type RoundRange } from '../../protocol/batch/round-set.js';
import { reportsPath } from './intake.js';
import { RoundRecord, roundPath, storedRounds } from './round-record.js';

const LEDGER_PATH = 'state/expired.log';
/** a to b: rounds that have expired. */
const EXPIRED = 1;
const COMPACT_ABOVE_BYTES = 32 * 1024;

/** A relay keeps at least this many rounds. It expires them in strides, which spares the SD card. */
export const KEPT_ROUNDS = 8;
const EXPIRE_AT_ROUNDS = 2 * KEPT_ROUNDS;
/** Invariant 7: the keys of skipped rounds go only once this many later rounds have succeeded. */
const SUCCESSES_BEFORE_ERASING = 4;

/** Erasing takes a while, above all with long vectors, so the rest of the round gets this head start. */
const ERASE_DELAY_MS = 250;
const LONG_ERASE_DELAY_MS = 1000;

/** The highest round in a relay's folder, read without disturbing it. */
export function readHighestRound(disk: Disk): number {
  const expired = [...readJournal(disk, LEDGER_PATH)].map(({ b }) => b);
  return storedRounds(disk).at(-1) ?? Math.max(0, ...expired);
}

/** The rounds that a relay remembers, and the erasure of everything it no longer needs. */
export class Archive {
  /** When `erase` next has work. */
  eraseAt = Infinity;
  /** In the order they were first seen, so that an absurd number ages like any other. */
  private readonly records = new Map<number, RoundRecord>();
  private readonly expired = new RoundSet();
  private readonly ledger: Journal;
  private readonly due = { sum: [] as RoundRecord[], answer: [] as RoundRecord[] };

  constructor(
    private readonly host: Host,
    private readonly keyring: Keyring<'relay'>,
    private readonly keysChanged: () => void,
  ) {
    this.ledger = new Journal(host.disk, LEDGER_PATH, ({ a, b }) => this.expired.add(a, b));
    try {
      this.load();
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /**
   * Invariant 7: a server resumes above this, so an absurd number must not stay in it. A real round expires only once
   * higher ones have begun, which leaves the kept rounds to tell.
   */
  get highestRound(): number {
    return this.records.size > 0 ? Math.max(...this.records.keys()) : this.expired.highest;
  }

  /** An expired round may have had a roster, so it counts. */
  get highestRoster(): number {
    const { highestRound } = this;
    const expired = this.expired.ranges.findLast(([from]) => from <= highestRound)?.[1] ?? 0;
    return Math.max(expired, ...this.all().map((record) => (record.answered ? record.round : 0)));
  }

  all(): RoundRecord[] {
    return [...this.records.values()];
  }

  get(round: number): RoundRecord | undefined {
    return this.records.get(round);
  }

  isExpired(round: number): boolean {
    return this.expired.has(round);
  }

  begin(round: number, batch: string): RoundRecord {
    this.erase();
    const record = new RoundRecord(this.host.disk, round);
    record.open(batch);
    this.records.set(round, record);
    return record;
  }

  /** Once a sum is durable its reports are due to go, and once an answer is, the round's keys. */
  decided(record: RoundRecord, decision: 'sum' | 'answer'): void {
    this.host.whenDurable(() => {
      record.witness();
      this.due[decision].push(record);
      const long = chunkCount(this.keyring.newest.symbols) > 1;
      this.eraseAt = this.host.now() + (long ? LONG_ERASE_DELAY_MS : ERASE_DELAY_MS);
    });
  }

  /** Erases what is due. After a crash the next start does it. */
  erase(): void {
    if (this.eraseAt === Infinity) return;
    this.eraseAt = Infinity;
    for (const { round } of this.due.sum.splice(0)) this.host.disk.remove(reportsPath(round));
    for (const record of this.due.answer.splice(0)) this.eraseKeys(record);
    this.host.whenDurable(() => undefined);
  }

  /** Expires the oldest rounds if there are too many, but never `open`. */
  trim(open: RoundRecord | undefined): void {
    if (this.records.size < EXPIRE_AT_ROUNDS) return;
    const all = this.all();
    const leaving = all.slice(0, -KEPT_ROUNDS).filter((record) => record !== open);
    for (const record of leaving) {
      this.records.delete(record.round);
      this.expired.add(record.round);
      this.eraseKeys(record);
    }
    const successes = all.filter((record) => this.succeeded(record)).slice(-SUCCESSES_BEFORE_ERASING);
    const floor =
      successes.length < SUCCESSES_BEFORE_ERASING
        ? 0
        : Math.min(...this.records.keys(), ...successes.map(({ round }) => round));
    const skipped = this.expired.gapsBelow(floor);
    for (const gap of skipped) {
      this.keyring.erase(...gap);
      this.expired.add(...gap);
    }
    // Keys go first, then the ledger, then the files: at every instant something still forbids a second use.
    this.host.whenDurable(() => {
      this.note([...skipped, ...leaving.map(({ round }) => [round, round] as const)]);
      this.host.whenDurable(() => {
        leaving.forEach((record) => this.discard(record));
        const inUse = this.all().map(({ batch }) => batch);
        if (this.keyring.retireBelow(floor, inUse)) this.keysChanged();
      });
    });
  }

  close(): void {
    this.ledger.close();
    for (const record of this.records.values()) record.close();
  }

  private eraseKeys(record: RoundRecord): void {
    const { round, keysErased } = record;
    if (!keysErased) this.keyring.erase(round, round);
    record.keysErased = true;
  }

  private succeeded(record: RoundRecord): boolean {
    return this.keyring.byId(record.batch!)?.keys.recovery ? record.answered !== undefined : record.hasSum;
  }

  private load(): void {
    const { disk } = this.host;
    for (const round of storedRounds(disk)) {
      const record = new RoundRecord(disk, round);
      if (record.batch === undefined || this.expired.has(round)) {
        this.discard(record);
        continue;
      }
      this.records.set(round, record);
      if (record.answered) this.eraseKeys(record);
    }
    for (const round of storedRounds(disk, 'reports')) {
      if (!this.records.has(round) || this.records.get(round)!.sealed) disk.remove(reportsPath(round));
    }
  }

  private note(ranges: RoundRange[]): void {
    const entry = ([a, b]: RoundRange): { kind: number; a: number; b: number } => ({ kind: EXPIRED, a, b });
    if (this.ledger.size > COMPACT_ABOVE_BYTES) this.ledger.rewrite(this.expired.ranges.map(entry));
    else for (const range of ranges) this.ledger.append(entry(range));
  }

  private discard(record: RoundRecord): void {
    record.close();
    this.host.disk.remove(roundPath(record.round));
  }
}
