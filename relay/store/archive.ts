// The rounds that a relay remembers, and when it forgets them.
import type { Host } from '../../platform/node/driver.js';
import type { Keyring } from '../../platform/keys/keyring.js';
import type { JournalEntry } from '../../platform/storage/journal.js';
import type { RelayKeys } from '../../protocol/batch/node-keys.js';
import { RoundSet, type RoundRange } from '../../protocol/batch/round-set.js';
import { waitingRounds } from '../../protocol/wire/upload.js';
import { invariant } from '../../scheme/error.js';
import { ANSWER_CHUNK, expiredEntry, factEntry, openedEntry, type Fact, type Vector } from './entries.js';
import { Erasure } from './erasure.js';
import { Intake, type ReportCheck } from './intake.js';
import { migrate } from './migration.js';
import { Register } from './register.js';
import { RoundRecord, RoundState, type RoundSource } from './round-record.js';
import { Segments } from './segments.js';

export type { Fact };

/** A relay keeps at least this many rounds. It expires them in strides of as many, which spares the SD card. */
export const KEPT_ROUNDS = 8;
/** Invariant 7: a round or horizon that is further than this ahead of the relay is absurd. */
export const REACH_ROUNDS = 32;
/** Invariant 7: the keys of skipped rounds go only once this many later rounds have succeeded. */
const SUCCESSES_BEFORE_ERASING = 4;
/** Any other round is read from disk when it is asked for. */
const ROUNDS_IN_MEMORY = 64;

function roundsIn(ranges: readonly RoundRange[]): number[] {
  return ranges.flatMap(([from, to]) => Array.from({ length: to - from + 1 }, (_, index) => from + index));
}

export class Archive {
  private readonly register = new Register();
  private readonly segments: Segments;
  private readonly erasure: Erasure;
  /** Least recently asked for first. */
  private readonly records = new Map<number, RoundRecord>();
  /** Durable seals that no later record vouches for. */
  private readonly unwitnessed = new Set<number>();
  private nextStride: number;

  private readonly source: RoundSource = {
    stateOf: (round) => (this.records.get(round) ?? this.get(round))?.lastKnown,
    store: (entry) => this.store(entry),
    bodyAt: (place) => this.segments.bodyAt(place),
  };

  constructor(
    private readonly host: Host,
    private readonly keyring: Keyring<'relay'>,
    private readonly keysChanged: () => void,
  ) {
    const { register } = this;
    migrate(host);
    this.segments = new Segments(
      host.disk,
      (record) => register.apply(record),
      () => register.restate(),
    );
    try {
      this.erasure = new Erasure(host, keyring, register.unsealed);
      for (const range of register.answered.ranges) this.erasure.eraseKeys(range);
      host.disk.syncNow();
    } catch (error) {
      this.segments.close();
      throw error;
    }
    this.nextStride = register.begun - (register.begun % KEPT_ROUNDS) + KEPT_ROUNDS;
  }

  /** When `erase` next has work. */
  get eraseAt(): number {
    return this.erasure.dueAt;
  }

  get highestRound(): number {
    return this.register.highestRound;
  }

  /** An expired round may have had a roster, so it counts. */
  get highestRoster(): number {
    const { highestRound, expired, answered } = this.register;
    return Math.max(expired.ranges.findLast(([from]) => from <= highestRound)?.[1] ?? 0, answered.highest);
  }

  /** The round that began last among those with a slot. It does not expire. */
  get latest(): RoundRecord | undefined {
    return this.get(this.register.lastWithSlot);
  }

  get(round: number): RoundRecord | undefined {
    const record = this.records.get(round) ?? (this.register.kept.has(round) ? this.load(round) : undefined);
    return record && this.remember(record);
  }

  /** The lowest kept round above `round`. */
  after(round: number): RoundRecord | undefined {
    const [range] = this.register.kept.within(round + 1, Infinity);
    return range && this.get(range[0]);
  }

  /** The rounds that were still taking reports when the relay stopped. */
  unsealed(): RoundRecord[] {
    return this.recordsIn(this.register.unsealed.ranges);
  }

  /** How many sealed rounds above `round` are kept and have no answer. */
  unansweredAbove(round: number): number {
    const { kept, answered, unsealed } = this.register;
    const count = (set: RoundSet): number =>
      set.within(round + 1, Infinity).reduce((sum, [from, to]) => sum + to - from + 1, 0);
    return count(kept) - count(answered) - count(unsealed);
  }

  isExpired(round: number): boolean {
    return this.register.expired.has(round);
  }

  fact(name: string): Fact | undefined {
    return this.register.facts.get(name);
  }

  /** Stores a small fact about the relay as a whole, such as its horizon. The next sync makes it durable. */
  setFact(name: string, value: Fact): void {
    if (this.fact(name) === value) return;
    const entry = factEntry([name, value]);
    this.segments.append(entry);
    this.register.apply(entry);
  }

  begin(round: number, batch: string, slot?: number): RoundRecord {
    invariant(!this.register.kept.has(round) && !this.isExpired(round), 'a round begins once');
    this.erase();
    const record = this.remember(new RoundRecord(this.source, round, new RoundState()));
    this.store(openedEntry(round, this.register.begun, batch, slot));
    return record;
  }

  /** The reports of an unsealed round, those already on disk included. */
  intake(record: RoundRecord, keys: RelayKeys, check?: ReportCheck): Intake {
    invariant(!record.sealed, 'a sealed round takes no report');
    return new Intake(keys, this.erasure.reportsOf(record.round), check);
  }

  /** Call after storing a seal or an answer. */
  decided({ round }: RoundRecord, decision: Vector): void {
    if (decision === 'sum') this.erasure.sealed(round);
    this.host.whenDurable(() => {
      if (decision === 'sum') this.unwitnessed.add(round);
      else this.unwitnessed.delete(round);
      this.erasure.schedule(round, decision);
    });
  }

  /** The work between rounds: erases what is due. After a crash the next start does it. */
  erase(): void {
    // A witnessed seal that rots is mended or refused, never made again. An answer needs none: its share is erased.
    if (this.unwitnessed.size > 0) this.segments.witness();
    this.unwitnessed.clear();
    this.segments.makeRoom('pause');
    this.erasure.run();
  }

  /**
   * Expires the oldest rounds if a stride is due, but never `open`. A round of an aligned batch waits until the
   * server has `settled` every round up to it, or can no longer be waiting for it.
   */
  trim(open: RoundRecord | undefined, settled = 0): void {
    const { register, erasure } = this;
    if (register.begun < this.nextStride) return;
    this.nextStride = register.begun + KEPT_ROUNDS;
    const recent = this.recordsIn(register.latest(2 * KEPT_ROUNDS));
    const successes = recent.filter((record) => this.succeeded(record)).slice(-SUCCESSES_BEFORE_ERASING);
    const leaving = this.leaving(open, settled);
    for (const range of leaving) register.expire(range);
    for (const round of this.records.keys()) if (this.isExpired(round)) this.records.delete(round);
    const lowest = [register.kept.ranges[0]?.[0] ?? Infinity, ...successes.map(({ round }) => round)];
    const floor = successes.length < SUCCESSES_BEFORE_ERASING || leaving.length === 0 ? 0 : Math.min(...lowest);
    const skipped = register.expired.gapsBelow(floor);
    for (const gap of skipped) register.expire(gap);
    const over = [...skipped, ...leaving];
    for (const range of over) erasure.eraseKeys(range);
    const unneeded = this.segments.unneeded(register.kept);
    // Keys go first, then the note, then the segments: at every instant something still forbids a second use.
    erasure.flush(() => {
      for (const range of over) this.segments.append(expiredEntry(range));
      for (const segment of unneeded) this.segments.release(segment);
      this.host.whenDurable(() => {
        for (const segment of unneeded) this.segments.remove(segment);
        if (this.keyring.retireBelow(floor, register.batches)) this.keysChanged();
      });
    });
  }

  close(): void {
    this.segments.close();
  }

  private leaving(open: RoundRecord | undefined, settled: number): readonly RoundRange[] {
    const { register } = this;
    const staying = [...register.latest(KEPT_ROUNDS), ...this.waiting(settled)];
    const leaving = new RoundSet();
    for (const range of register.kept.ranges) leaving.add(...range);
    for (const range of staying) leaving.delete(...range);
    for (const round of [open?.round, register.lastWithSlot]) if (round) leaving.delete(round);
    return leaving.ranges;
  }

  /** The rounds of aligned batches that the server may still ask about. An answered one counts: the answer may be lost. */
  private waiting(settled: number): RoundRange[] {
    const { register } = this;
    const aligned = this.keyring.batches.map(({ keys }) => keys).filter(({ align }) => align);
    const longest = Math.max(0, ...aligned.map(waitingRounds));
    const batches = aligned.map(({ batch }) => batch);
    const waiting = new RoundSet();
    for (const range of register.latest(longest, batches)) waiting.add(...range);
    return waiting.within(settled + 1, register.lastWithSlot + REACH_ROUNDS);
  }

  private succeeded(record: RoundRecord): boolean {
    return this.keyring.byId(record.batch)?.keys.recovery ? record.answered !== undefined : record.hasSum;
  }

  private store(entry: JournalEntry): void {
    const { kind, a: round = 0, b = 0, body } = entry;
    const state = this.source.stateOf(round);
    invariant(state && body, 'only a kept round is written to');
    if (kind === ANSWER_CHUNK && b === 0) this.segments.makeRoom('vector');
    const place = this.segments.append(entry);
    state.apply(
      kind,
      b,
      () => place,
      () => body,
    );
    this.register.apply(entry);
  }

  private load(round: number): RoundRecord {
    const state = new RoundState();
    for (const place of this.segments.placesOf(round)) {
      state.apply(
        place.kind,
        place.b,
        () => place,
        () => this.segments.bodyAt(place),
      );
    }
    invariant(state.batch, 'a kept round is in the journal');
    return new RoundRecord(this.source, round, state);
  }

  /** An unsealed round stays in memory, so that it remains the one object that its intake was opened with. */
  private remember(record: RoundRecord): RoundRecord {
    this.records.delete(record.round);
    this.records.set(record.round, record);
    for (const round of this.records.keys()) {
      if (this.records.size <= ROUNDS_IN_MEMORY) break;
      if (round !== record.round && !this.register.unsealed.has(round)) this.records.delete(round);
    }
    return record;
  }

  private recordsIn(ranges: readonly RoundRange[]): RoundRecord[] {
    return roundsIn(ranges).flatMap((round) => this.get(round) ?? []);
  }
}
