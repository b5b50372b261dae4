// One round as a relay's journal has it.
import type { JournalEntry } from '../../platform/storage/journal.js';
import { bytesOf } from '../../protocol/wire/chunks.js';
import type { MemberSet } from '../../protocol/wire/roster.js';
import { invariant } from '../../scheme/error.js';
import {
  ANSWER_CHUNK,
  ANSWERED,
  decodeOpening,
  decodeSeal,
  OPENED,
  SEALED,
  sealedEntry,
  SUM_CHUNK,
  type Vector,
} from './entries.js';
import type { Fingerprints } from './intake.js';
import type { Place } from './segments.js';

/** What the records of one round add up to. A `Chunk` stands for a stored chunk: its place, or its bytes. */
export class RoundState<Chunk = Place> {
  batch = '';
  slot?: number;
  sealed?: MemberSet;
  hasSum = false;
  answered?: Uint8Array;
  readonly chunks: Record<Vector, Chunk[]> = { sum: [], answer: [] };

  /** `body` is asked for only where it is small, and is not kept. */
  apply(kind: number, b: number, chunk: () => Chunk, body: () => Uint8Array): void {
    if (kind === OPENED) Object.assign(this, decodeOpening(body()));
    else if (kind === SUM_CHUNK) this.chunks.sum[b] = chunk();
    else if (kind === SEALED) Object.assign(this, decodeSeal(b, body()));
    else if (kind === ANSWER_CHUNK) this.chunks.answer[b] = chunk();
    else if (kind === ANSWERED) this.answered = Uint8Array.from(body());
  }
}

/** What a record needs of the archive. */
export interface RoundSource {
  /** Undefined once the round has expired. */
  stateOf(round: number): RoundState | undefined;
  store(entry: JournalEntry): void;
  bodyAt(place: Place): Uint8Array;
}

/**
 * What a relay has decided in one round. Invariant 2: each decision is made once, and later only read back.
 * It asks the archive every time, so one that is held for long cannot miss a decision.
 */
export class RoundRecord {
  fingerprints?: Fingerprints;

  constructor(
    private readonly source: RoundSource,
    readonly round: number,
    /** Read once the round has expired. */
    public lastKnown: RoundState,
  ) {}

  get batch(): string {
    return this.lastKnown.batch;
  }

  /** When an aligned round opened, in milliseconds since 1970. */
  get slot(): number | undefined {
    return this.lastKnown.slot;
  }

  get sealed(): MemberSet | undefined {
    return this.state.sealed;
  }

  /** False when the set was sealed without a sum: a device is missing and there is no recovery, or no pad. */
  get hasSum(): boolean {
    return this.state.hasSum;
  }

  /** The digest of the one roster answered. */
  get answered(): Uint8Array | undefined {
    return this.state.answered;
  }

  storeChunk(vector: Vector, chunk: number, symbols: Uint32Array): void {
    invariant(!(vector === 'sum' ? this.sealed : this.answered), `a round has one ${vector}`);
    const kind = vector === 'sum' ? SUM_CHUNK : ANSWER_CHUNK;
    this.source.store({ kind, a: this.round, b: chunk, body: bytesOf(symbols) });
  }

  seal(set: MemberSet, hasSum: boolean): void {
    invariant(!this.sealed, 'a round is sealed once');
    this.source.store(sealedEntry(this.round, set, hasSum));
  }

  answer(digest: Uint8Array): void {
    invariant(!this.answered, 'one roster is answered in a round');
    this.source.store({ kind: ANSWERED, a: this.round, body: digest });
  }

  /** Valid until the archive is next used. */
  readChunk(vector: Vector, chunk: number): Uint8Array {
    const place = this.state.chunks[vector][chunk];
    invariant(place, `only a stored ${vector} is read`);
    return this.source.bodyAt(place);
  }

  private get state(): RoundState {
    return (this.lastKnown = this.source.stateOf(this.round) ?? this.lastKnown);
  }
}
