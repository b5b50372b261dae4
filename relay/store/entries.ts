// The records in a relay's journal. `a` is the round in all but the last two kinds.
import type { JournalEntry } from '../../platform/storage/journal.js';
import type { RoundRange } from '../../protocol/batch/round-set.js';
import { packSet, unpackSet, type MemberSet } from '../../protocol/wire/roster.js';
import { invariant } from '../../scheme/error.js';

/** b: how many rounds had begun here before it, body: the batch id, then the slot as a double if there is one. */
export const OPENED = 1;
/** b: chunk, body: its symbols. They count only once the record that follows them is there. */
export const SUM_CHUNK = 2;
/** b: the cluster's size, body: 1 if the chunks before it are the released sum and else 0, then the sealed set. */
export const SEALED = 3;
export const ANSWER_CHUNK = 4;
/** body: the digest of the roster that the chunks before it answer. */
export const ANSWERED = 5;
/** a to b: rounds that are over for good. */
export const EXPIRED = 6;
/** body: JSON, a fact's name and value. */
export const FACT = 7;

export type Fact = number | string;
export type Vector = 'sum' | 'answer';

const BATCH_BYTES = 8;

export function concernsRound({ kind }: JournalEntry): boolean {
  return kind <= ANSWERED;
}

export function openedEntry(round: number, serial: number, batch: string, slot?: number): JournalEntry {
  const body = Buffer.alloc(BATCH_BYTES + (slot === undefined ? 0 : 8));
  body.write(batch, 'hex');
  if (slot !== undefined) body.writeDoubleLE(slot, BATCH_BYTES);
  return { kind: OPENED, a: round, b: serial, body };
}

export function decodeOpening(body: Uint8Array): { batch: string; slot?: number } {
  const bytes = Buffer.from(body.buffer, body.byteOffset, body.length);
  const batch = bytes.toString('hex', 0, BATCH_BYTES);
  return bytes.length > BATCH_BYTES ? { batch, slot: bytes.readDoubleLE(BATCH_BYTES) } : { batch };
}

export function sealedEntry(round: number, set: MemberSet, hasSum: boolean): JournalEntry {
  return { kind: SEALED, a: round, b: set.length, body: Buffer.concat([Uint8Array.of(Number(hasSum)), packSet(set)]) };
}

export function decodeSeal(size: number, body: Uint8Array): { sealed: MemberSet; hasSum: boolean } {
  const sealed = unpackSet(body.subarray(1), size);
  invariant(sealed, 'a stored set fits its cluster');
  return { sealed, hasSum: body[0] === 1 };
}

export function expiredEntry([a, b]: RoundRange): JournalEntry {
  return { kind: EXPIRED, a, b };
}

export function factEntry(fact: [name: string, value: Fact]): JournalEntry {
  return { kind: FACT, body: Buffer.from(JSON.stringify(fact)) };
}

export function decodeFact(body: Uint8Array): [name: string, value: Fact] {
  return JSON.parse(Buffer.from(body).toString()) as [string, Fact];
}
