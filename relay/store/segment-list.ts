// Which segments a relay's journal must have, and how long the closed ones are. Old segments go in any order, so their
// numbers cannot show that one is lost, and a relay that lost one could give a second sum (invariant 2).
import type { Disk } from '../../platform/storage/disk.js';
import { Journal, journalSize, readJournal, type JournalEntry } from '../../platform/storage/journal.js';
import { HushsumError } from '../../scheme/error.js';

const PATH = 'state/segments.log';
const SEGMENT_NAME = /^rounds-(\d{10})\.log$/;
/** a: a segment, b: the bytes that it has at least. */
const HELD = 1;
/** a: a segment that may go. */
const RELEASED = 2;
const SPARE_RECORDS = 100;

export function segmentPath(segment: number): string {
  return `state/rounds-${String(segment).padStart(10, '0')}.log`;
}

/** Oldest first. */
export function storedSegments(disk: Disk): number[] {
  const numbers = disk.list('state').flatMap((name) => SEGMENT_NAME.exec(name)?.[1] ?? []);
  return numbers.map(Number).sort((a, b) => a - b);
}

/** Throws if a listed segment is missing, or has lost its end. Returns the list, with each segment's least size. */
export function checkSegments(disk: Disk): Map<number, number> {
  const sizes = new Map<number, number>();
  for (const { kind, a, b } of readJournal(disk, PATH)) {
    if (kind === HELD) sizes.set(a, b);
    else sizes.delete(a);
  }
  for (const [segment, size] of sizes) {
    const path = segmentPath(segment);
    if (disk.exists(path) && journalSize(disk, path) >= size) continue;
    const text = `${disk.describe(path)} ${disk.exists(path) ? 'has lost its end' : 'is missing'}, and not by a power cut. Check the disk, then follow "A damaged file" in docs/operations.md.`;
    throw new HushsumError(text, 'damaged');
  }
  return sizes;
}

/** The next sync makes each change durable. */
export class SegmentList {
  private readonly sizes: Map<number, number>;
  private readonly journal: Journal;
  private records = 0;

  constructor(disk: Disk) {
    this.sizes = checkSegments(disk);
    this.journal = new Journal(disk, PATH, () => this.records++);
  }

  /** Call once the segment's name and that many bytes are durable. */
  hold(segment: number, bytes = 0): void {
    const size = Math.min(bytes, 0xffff_ffff);
    if (size <= (this.sizes.get(segment) ?? -1)) return;
    this.sizes.set(segment, size);
    this.store({ kind: HELD, a: segment, b: size });
  }

  release(segment: number): void {
    if (this.sizes.delete(segment)) this.store({ kind: RELEASED, a: segment });
  }

  close(): void {
    this.journal.close();
  }

  private store(entry: JournalEntry): void {
    if (++this.records <= 4 * this.sizes.size + SPARE_RECORDS) return void this.journal.append(entry);
    this.journal.rewrite([...this.sizes].map(([a, b]) => ({ kind: HELD, a, b })));
    this.records = this.sizes.size;
  }
}
