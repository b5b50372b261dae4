// A relay's journal, cut into segments so that old ones can go. Memory holds the index of only a few at a time.
import type { Disk } from '../../platform/storage/disk.js';
import { damaged } from '../../platform/storage/journal-record.js';
import {
  ClosedJournal,
  Journal,
  journalVersion,
  readJournal,
  writeJournal,
  type JournalEntry,
  type JournalRecord,
} from '../../platform/storage/journal.js';
import { RoundSet } from '../../protocol/batch/round-set.js';
import { CHUNK_SYMBOLS } from '../../protocol/wire/chunks.js';
import { invariant } from '../../scheme/error.js';
import { ANSWER_CHUNK, concernsRound, SUM_CHUNK } from './entries.js';
import { SegmentList, segmentPath, storedSegments } from './segment-list.js';

/** Where a record lies. */
export interface Place {
  segment: number;
  offset: number;
  kind: number;
  b: number;
}

/** By round, in the order of writing. */
type Index = Map<number, Place[]>;

/** A segment ends in the pause after a round once it is this long: after some 250 rounds of short reports. */
export const SEGMENT_BYTES = 64 * 1024;
/** While the server catches up, answers can fill a segment before any pause. */
const OVERFULL = { bytes: 32 * 1024 * 1024, rounds: 1024 };
const OPEN_SEGMENTS = 3;

let scratch: Uint8Array | undefined;

function chunkScratch(): Uint8Array {
  return (scratch ??= new Uint8Array(4 * CHUNK_SYMBOLS));
}

/** A body is valid until the next record. */
export function readSegment(disk: Disk, segment: number): Generator<JournalRecord, void> {
  const path = segmentPath(segment);
  // A segment is whole before it gets its name, so an empty one has lost its contents.
  if (disk.exists(path) && journalVersion(disk, path) === 0) throw damaged(disk.describe(path), 0);
  return readJournal(disk, path, chunkScratch());
}

function note(index: Index, segment: number, entry: JournalEntry, offset: number): Place {
  const { kind, a: round = 0, b = 0 } = entry;
  const place = { segment, offset, kind, b };
  if (concernsRound(entry) && !index.get(round)?.push(place)) index.set(round, [place]);
  return place;
}

export class Segments {
  /** The rounds that each segment says something of, oldest segment first. */
  private readonly rounds = new Map<number, RoundSet>();
  /** Least recently used first. */
  private readonly opened = new Map<number, { journal: ClosedJournal; index: Index }>();
  private readonly list: SegmentList;
  private newest: { segment: number; journal: Journal; index: Index };

  /**
   * Replays every record through `visit`, whose body is valid only during the call.
   * `restate` gives what a segment must open with for the older ones to be of no need.
   */
  constructor(
    private readonly disk: Disk,
    visit: (record: JournalRecord) => void,
    private readonly restate: () => JournalEntry[],
  ) {
    const stored = storedSegments(disk);
    for (const segment of stored) {
      const rounds = new RoundSet();
      this.rounds.set(segment, rounds);
      for (const record of readSegment(disk, segment)) {
        if (concernsRound(record) && !rounds.has(record.a)) rounds.add(record.a);
        visit(record);
      }
    }
    this.list = new SegmentList(disk);
    this.newest = this.openNewest(stored.at(-1) ?? 1);
    for (const segment of this.rounds.keys()) this.list.hold(segment);
  }

  /** The next sync makes it durable. */
  append(entry: JournalEntry): Place {
    const { segment, journal, index } = this.newest;
    const { a: round = 0 } = entry;
    if (concernsRound(entry) && !index.has(round)) this.rounds.get(segment)?.add(round);
    const isChunk = entry.kind === SUM_CHUNK || entry.kind === ANSWER_CHUNK;
    return note(index, segment, entry, isChunk ? journal.prepare(entry) : journal.append(entry));
  }

  /** Starts another segment if it is time. That blocks on the disk, so it is left to a pause where it can be. */
  makeRoom(moment: 'pause' | 'vector'): void {
    const { segment, journal, index } = this.newest;
    const overfull = journal.size >= OVERFULL.bytes || index.size >= OVERFULL.rounds;
    if (!overfull && (moment !== 'pause' || journal.size < SEGMENT_BYTES)) return;
    // This syncs the old segment before the new one has its name, so a power cut can tear none but the newest.
    writeJournal(this.disk, segmentPath(segment + 1), this.restate());
    journal.witness();
    this.newest = this.openNewest(segment + 1);
    journal.close();
    this.list.hold(segment, journal.size);
    this.list.hold(segment + 1);
  }

  /** Every record of a round, in the order of writing. */
  placesOf(round: number): Place[] {
    const holders = [...this.rounds].filter(([, rounds]) => rounds.has(round));
    return holders.flatMap(([segment]) => this.open(segment).index.get(round) ?? []);
  }

  /** Valid until the journal is next read. */
  bodyAt({ segment, offset }: Place): Uint8Array {
    return this.open(segment).journal.readAt(offset, chunkScratch()).body;
  }

  witness(): void {
    this.newest.journal.witness();
  }

  /** The older segments that say nothing of any round in `kept`. */
  unneeded(kept: RoundSet): number[] {
    const older = [...this.rounds].filter(([segment]) => segment !== this.newest.segment);
    const needed = (rounds: RoundSet): boolean => rounds.ranges.some((range) => kept.within(...range).length > 0);
    return older.filter(([, rounds]) => !needed(rounds)).map(([segment]) => segment);
  }

  /** Notes that a segment's rounds have expired. */
  release(segment: number): void {
    this.list.release(segment);
  }

  /** Call once its release and the expiry of its rounds are durable. */
  remove(segment: number): void {
    invariant(segment !== this.newest.segment, 'the newest segment stays');
    this.shut(segment);
    if (this.rounds.delete(segment)) this.disk.remove(segmentPath(segment));
  }

  close(): void {
    this.newest.journal.close();
    this.list.close();
    for (const segment of this.opened.keys()) this.shut(segment);
  }

  private openNewest(segment: number): Segments['newest'] {
    const index: Index = new Map();
    const journal = new Journal(this.disk, segmentPath(segment), (record) =>
      note(index, segment, record, record.offset),
    );
    if (!this.rounds.has(segment)) this.rounds.set(segment, new RoundSet());
    return { segment, journal, index };
  }

  private open(segment: number): { journal: Pick<Journal, 'readAt'>; index: Index } {
    if (segment === this.newest.segment) return this.newest;
    let held = this.opened.get(segment);
    if (!held) {
      const index: Index = new Map();
      for (const record of readSegment(this.disk, segment)) note(index, segment, record, record.offset);
      held = { journal: new ClosedJournal(this.disk, segmentPath(segment)), index };
    }
    this.opened.delete(segment);
    this.opened.set(segment, held);
    for (const stale of [...this.opened.keys()].slice(0, -OPEN_SEGMENTS)) this.shut(stale);
    return held;
  }

  private shut(segment: number): void {
    this.opened.get(segment)?.journal.close();
    this.opened.delete(segment);
  }
}
