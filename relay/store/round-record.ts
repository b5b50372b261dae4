import type { Disk } from '../../platform/storage/disk.js';
import { Journal, readJournal, type JournalEntry } from '../../platform/storage/journal.js';
import { bytesOf, CHUNK_SYMBOLS } from '../../protocol/wire/chunks.js';
import { packSet, unpackSet, type MemberSet } from '../../protocol/wire/roster.js';
import type { Fingerprints } from './intake.js';

/** body: the batch id, then the slot as a double if there is one. */
const OPENED = 1;
/** a: chunk, body: its symbols. They count only once the record that follows them is there. */
const SUM_CHUNK = 2;
/** a: the cluster's size, b: 1 if the chunks before it are the released sum, body: the sealed set. */
const SEALED = 3;
const ANSWER_CHUNK = 4;
/** body: the digest of the roster that the chunks before it answer. */
const ANSWERED = 5;

let scratch: Uint8Array | undefined;

export function roundPath(round: number): string {
  return `state/round-${round}.log`;
}

export function storedRounds(disk: Disk, prefix: 'round' | 'reports' = 'round'): number[] {
  const pattern = new RegExp(`^${prefix}-(\\d+)\\.log$`);
  const rounds = disk.list('state').flatMap((name) => pattern.exec(name)?.[1] ?? []);
  return rounds.map(Number).sort((a, b) => a - b);
}

/** The set that a relay has sealed for a round, read without disturbing it. */
export function readSealedSet(disk: Disk, round: number): MemberSet | undefined {
  for (const { kind, a, body } of readJournal(disk, roundPath(round))) if (kind === SEALED) return unpackSet(body, a)!;
  return undefined;
}

/** What a relay has decided in one round. Invariant 2: each decision is made once, and later only read back. */
export class RoundRecord {
  batch?: string;
  /** When an aligned round opened, in milliseconds since 1970. */
  slot?: number;
  sealed?: MemberSet;
  /** False when the set was sealed without a sum: a device is missing and there is no recovery, or no pad. */
  hasSum = false;
  /** The digest of the one roster answered. */
  answered?: Uint8Array;
  fingerprints?: Fingerprints;
  /** Whether this run has overwritten the round's pad and share. */
  keysErased = false;
  private readonly offsets = { sum: [] as number[], answer: [] as number[] };
  private readonly journal: Journal;

  constructor(
    disk: Disk,
    readonly round: number,
  ) {
    this.journal = new Journal(disk, roundPath(round), (record) => this.apply(record, record.offset));
  }

  open(batch: string, slot?: number): void {
    const body = Buffer.alloc(slot === undefined ? 8 : 16);
    body.write(batch, 'hex');
    if (slot !== undefined) body.writeDoubleLE(slot, 8);
    this.record({ kind: OPENED, body });
  }

  storeChunk(vector: 'sum' | 'answer', chunk: number, symbols: Uint32Array): void {
    this.record({ kind: vector === 'sum' ? SUM_CHUNK : ANSWER_CHUNK, a: chunk, body: bytesOf(symbols) });
  }

  seal(set: MemberSet, hasSum: boolean): void {
    this.record({ kind: SEALED, a: set.length, b: Number(hasSum), body: packSet(set) });
  }

  answer(digest: Uint8Array): void {
    this.record({ kind: ANSWERED, body: digest });
  }

  /** Valid until the next call. */
  readChunk(vector: 'sum' | 'answer', chunk: number): Uint8Array {
    scratch ??= new Uint8Array(4 * CHUNK_SYMBOLS);
    return this.journal.readAt(this.offsets[vector][chunk]!, scratch).body;
  }

  /** Call once a decision is durable. If it rots later, the relay refuses to start and does not decide again. */
  witness(): void {
    this.journal.witness();
  }

  close(): void {
    this.journal.close();
  }

  private record(entry: JournalEntry): void {
    this.apply(entry, this.journal.append(entry));
  }

  private apply({ kind, a = 0, b, body }: JournalEntry, offset: number): void {
    if (kind === OPENED) {
      const opening = Buffer.from(body!);
      this.batch = opening.toString('hex', 0, 8);
      if (opening.length > 8) this.slot = opening.readDoubleLE(8);
    } else if (kind === SUM_CHUNK) this.offsets.sum[a] = offset;
    else if (kind === ANSWER_CHUNK) this.offsets.answer[a] = offset;
    else if (kind === ANSWERED) this.answered = body;
    else if (kind === SEALED) [this.sealed, this.hasSum] = [unpackSet(body!, a)!, b === 1];
  }
}
