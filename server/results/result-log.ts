// The server's store of results.
import type { Disk } from '../../platform/storage/disk.js';
import { Journal, journalSize, readJournal } from '../../platform/storage/journal.js';
import type { RoundResult } from '../../protocol/results/result.js';
import { HushsumError } from '../../scheme/error.js';
import { commitsResult, decodeResult, encodeResult, groupRecords, type ResultRecords } from './result-records.js';
import type { RunningTotals } from './running-totals.js';
import { SegmentSummary, statedSpan, type TimeSpan } from './segment-summary.js';
import type { ResultQuery } from '../view.js';

const FOLDER = 'results';
const SEGMENT_NAME = /^\d{10}\.journal$/;

/** Opening replays one segment and a reader holds one, so this bounds both, give or take the last result. */
export const SEGMENT_BYTES = 512 * 1024;

function segmentPath(start: number): string {
  return `${FOLDER}/${String(start).padStart(10, '0')}.journal`;
}

function instantOf(time: Date | undefined): number | undefined {
  if (time === undefined || (time instanceof Date && !Number.isNaN(time.getTime()))) return time?.getTime();
  throw new HushsumError('since and until must be valid Dates.', 'bad-argument');
}

/**
 * Every result the server has published, in journals that each cover a run of rounds. A segment is named for the
 * lowest round that it may hold, so the names alone are the index, and the oldest may be deleted at any time.
 * A segment is begun only when the one before is wholly durable: a power cut can tear none but the newest.
 */
export class ResultLog {
  private starts: number[] = [];
  private journal: Journal | undefined;
  private appendedRound = 0;
  /** Of the segment that is being written. */
  private summary = new SegmentSummary();
  /** Of finished segments, by their first round. Null for one without results. */
  private readonly spans = new Map<number, TimeSpan | null>();

  /** `read` changes no stored byte, and is for other processes, even while the server runs. */
  constructor(
    private readonly disk: Disk,
    private readonly mode: 'write' | 'read' = 'write',
  ) {
    if (mode === 'read') return;
    this.starts = this.listSegments();
    const newest = this.starts.at(-1);
    if (newest === undefined) return;
    this.appendedRound = newest - 1;
    let empty = true;
    this.journal = new Journal(disk, segmentPath(newest), (record) => {
      empty = false;
      this.summary.replay(record);
      if (commitsResult(record)) this.appendedRound = record.a;
    });
    const previous = this.starts.at(-2);
    // A power cut took the segment's first record.
    if (empty && previous !== undefined) this.handOn(this.summarise(previous), previous, this.journal);
  }

  /** 0 when empty. The writer counts what it has appended, synced or not. */
  get lastRound(): number {
    if (this.mode === 'write') return this.appendedRound;
    const [newest] = this.read({ order: 'newest-first' });
    return newest?.round ?? 0;
  }

  /** The result is durable, and readers see it, once the caller has synced the Disk. */
  append(result: RoundResult): void {
    if (this.mode === 'read') throw new HushsumError('This result log was opened only for reading.', 'bad-argument');
    if (result.round <= this.appendedRound) {
      throw new HushsumError(
        `Round ${result.round} cannot be stored after round ${this.appendedRound}.`,
        'bad-argument',
      );
    }
    const journal = this.segmentWithRoom();
    for (const entry of encodeResult(result)) journal.append(entry);
    this.appendedRound = result.round;
    this.summary.add(result);
  }

  /** For the writer. It syncs first, so that no round is counted which a power cut could take back. */
  totals(): RunningTotals {
    this.disk.syncNow();
    return this.summary.totals;
  }

  /** No file is open while the caller holds a result, so it may stop iterating at any point. */
  *read(query: ResultQuery = {}): Generator<RoundResult, void> {
    const { after = 0, before = Infinity, order = 'oldest-first' } = query;
    const [since, until] = [instantOf(query.since) ?? -Infinity, instantOf(query.until) ?? Infinity];
    const byTime = query.since !== undefined || query.until !== undefined;
    if (this.mode === 'read') this.starts = this.listSegments();
    else if (after >= this.appendedRound) return;
    const segments = this.starts.filter((start, i) => start < before && (this.starts[i + 1] ?? Infinity) > after + 1);
    if (order === 'newest-first') segments.reverse();
    for (const start of segments) {
      if (byTime && !this.mayHold(start, since, until)) continue;
      const found: ResultRecords[] = [];
      const limit = this.durableBytes(start);
      for (const records of groupRecords(readJournal(this.disk, segmentPath(start)), limit)) {
        if (records.round >= before) break;
        if (records.round > after) found.push(records);
      }
      if (order === 'newest-first') found.reverse();
      for (const records of found) {
        const result = decodeResult(records);
        const time = byTime ? Date.parse(result.time) : 0;
        if (time >= since && time < until) yield result;
      }
    }
  }

  close(): void {
    this.journal?.close();
  }

  private listSegments(): number[] {
    const names = this.disk.list(FOLDER).filter((name) => SEGMENT_NAME.test(name));
    return names.sort().map((name) => parseInt(name, 10));
  }

  private mayHold(start: number, since: number, until: number): boolean {
    const next = this.starts.find((each) => each > start);
    if (next === undefined) return true;
    let span = this.spans.get(start);
    if (span === undefined) {
      const [first] = readJournal(this.disk, segmentPath(next));
      span = (first && statedSpan(first, start)) ?? this.summarise(start).span;
      this.spans.set(start, span);
    }
    return span !== null && span[0] < until && span[1] >= since;
  }

  private summarise(start: number): SegmentSummary {
    return SegmentSummary.of(readJournal(this.disk, segmentPath(start)));
  }

  private handOn(finished: SegmentSummary, start: number, next: Journal): void {
    next.append(finished.entry(start));
    this.summary = new SegmentSummary(finished.totals);
  }

  private segmentWithRoom(): Journal {
    const current = this.journal;
    if (current) {
      if (current.size < SEGMENT_BYTES) return current;
      if (current.syncedSize < current.size) {
        // Waiting for the caller's next sync costs nothing, unless that sync is always one result behind.
        if (current.size < 2 * SEGMENT_BYTES) return current;
        this.disk.syncNow();
      }
      current.witness();
    }
    const start = this.appendedRound + 1;
    // A segment may be full of nothing but vectors whose results were lost. It keeps its name and grows.
    const previous = this.starts.at(-1);
    if (current && start === previous) return current;
    this.journal = new Journal(this.disk, segmentPath(start));
    if (previous !== undefined) this.handOn(this.summary, previous, this.journal);
    this.starts.push(start);
    current?.close();
    return this.journal;
  }

  private durableBytes(start: number): number {
    if (start !== this.starts.at(-1)) return Infinity;
    return this.journal ? this.journal.syncedSize : this.syncForReader(segmentPath(start));
  }

  /** Another process cannot tell what the server has synced, so it syncs what it is about to show. */
  private syncForReader(path: string): number {
    let file;
    try {
      file = this.disk.open(path, 'write');
    } catch (error) {
      // A read-only copy has no writer. Any other cause shows when the file is read.
      if (error instanceof HushsumError) return Infinity;
      throw error;
    }
    file.close();
    const size = journalSize(this.disk, path);
    this.disk.syncNow();
    return size;
  }
}
