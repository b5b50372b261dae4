import type { Disk } from '../../platform/storage/disk.js';
import type { Host } from '../../platform/node/driver.js';
import { Journal, readJournal, type JournalEntry } from '../../platform/storage/journal.js';
import type { Keyring } from '../../platform/keys/keyring.js';
import { chunkCount } from '../../protocol/wire/chunks.js';
import { RoundSet, type RoundRange } from '../../protocol/batch/round-set.js';
import type { RelayKeys } from '../../protocol/batch/node-keys.js';
import { Intake, reportsPath } from './intake.js';
import { RoundRecord, roundPath, storedRounds } from './round-record.js';

const LEDGER_PATH = 'state/expired.log';
/** a to b: rounds that have expired. */
const EXPIRED = 1;
/** body: JSON, a fact's name and value. */
const FACT = 2;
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

export type Fact = number | string;

function factEntry(fact: [string, Fact]): JournalEntry {
  return { kind: FACT, body: Buffer.from(JSON.stringify(fact)) };
}

/** The rounds that a relay remembers, and the erasure of everything it no longer needs. */
export class Archive {
  /** When `erase` next has work. */
  eraseAt = Infinity;
  /** In the order they were first seen, so that an absurd number ages like any other. */
  private readonly records = new Map<number, RoundRecord>();
  private readonly expired = new RoundSet();
  private readonly facts = new Map<string, Fact>();
  private readonly ledger: Journal;
  private readonly due = { sum: [] as RoundRecord[], answer: [] as RoundRecord[] };

  constructor(
    private readonly host: Host,
    private readonly keyring: Keyring<'relay'>,
    private readonly keysChanged: () => void,
  ) {
    this.ledger = new Journal(host.disk, LEDGER_PATH, ({ kind, a, b, body }) => {
      if (kind === EXPIRED) this.expired.add(a, b);
      else this.facts.set(...(JSON.parse(Buffer.from(body).toString()) as [string, Fact]));
    });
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

  /** The rounds that were still taking reports when the relay stopped. */
  unsealed(): RoundRecord[] {
    return this.all().filter((record) => !record.sealed);
  }

  /** The lowest kept round above `round`. */
  after(round: number): RoundRecord | undefined {
    return this.records.get(Math.min(...[...this.records.keys()].filter((kept) => kept > round)));
  }

  fact(name: string): Fact | undefined {
    return this.facts.get(name);
  }

  /** Stores a small fact about the relay as a whole, such as its horizon. The next sync makes it durable. */
  setFact(name: string, value: Fact): void {
    if (this.facts.get(name) === value) return;
    this.facts.set(name, value);
    this.ledger.append(factEntry([name, value]));
  }

  /** The reports of an unsealed round, those already on disk included. */
  intake(record: RoundRecord, keys: RelayKeys): Intake {
    return new Intake(this.host.disk, keys, record.round);
  }

  get(round: number): RoundRecord | undefined {
    return this.records.get(round);
  }

  isExpired(round: number): boolean {
    return this.expired.has(round);
  }

  begin(round: number, batch: string, slot?: number): RoundRecord {
    this.erase();
    const record = new RoundRecord(this.host.disk, round);
    record.open(batch, slot);
    this.records.set(round, record);
    return record;
  }

  /** Once a sum is durable its reports are due to go, and once an answer is, the round's keys. */
  decided(record: RoundRecord, decision: 'sum' | 'answer'): void {
    // Every verdict still to come waits for the seal, which holds the reports' sum and names their senders.
    if (decision === 'sum') this.host.disk.abandon(reportsPath(record.round));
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

  /** Expires the oldest rounds, but never `open`, nor for `backlog` one above `settled` that waits for the server. */
  trim(open: RoundRecord | undefined, settled = 0): void {
    if (this.records.size < EXPIRE_AT_ROUNDS) return;
    const all = this.all();
    const leaving = all
      .slice(0, -KEPT_ROUNDS)
      .filter((record, index) => record !== open && !this.waits(record, settled, all.length - 1 - index));
    if (leaving.length < KEPT_ROUNDS - 1) return;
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

  private waits({ round, batch, slot, answered }: RoundRecord, settled: number, age: number): boolean {
    const keys = this.keyring.byId(batch!)?.keys;
    return slot !== undefined && !answered && round > settled && age * (keys?.periodMs ?? Infinity) <= keys!.backlogMs;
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
    if (this.ledger.size > COMPACT_ABOVE_BYTES)
      this.ledger.rewrite([...this.expired.ranges.map(entry), ...[...this.facts].map(factEntry)]);
    else for (const range of ranges) this.ledger.append(entry(range));
  }

  private discard(record: RoundRecord): void {
    record.close();
    this.host.disk.remove(roundPath(record.round));
  }
}
