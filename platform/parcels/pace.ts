// How much of a parcel to fetch at a time. A chunk holds up the round's messages behind it, so it is sized to the
// link's speed. A far or lossy link is not a slow one, and there small chunks would make a transfer crawl.
import { MAX_CHUNK_BYTES } from '../../protocol/parcels/traffic.js';

export const MIN_CHUNK_BYTES = 1024;
const FIRST_CHUNK_BYTES = 8192;
/** A chunk may add about this much to a round trip, or half of one if that is more. */
const CHUNK_MS = 250;
/** One chunk in this many is of the least size, to time the round trip alone. */
const PROBE_EVERY = 16;
const LATE_IN_A_ROW = 3;
/** So late that the fetch has been repeated. */
const TOO_LATE_MS = 2000;
const MAX_ROUND_TRIP_MS = 4000;

export class Pace {
  roundTripMs = 0;
  private bytes = FIRST_CHUNK_BYTES;
  private answers = 0;
  private late = 0;

  /** The first retry takes the fetch for lost, and later ones ask for half. An answer's length tells which it is to. */
  length(tries: number): number {
    const length = tries < 2 ? this.bytes - tries : this.bytes >> (tries - 1);
    return this.answers % PROBE_EVERY === 0 ? MIN_CHUNK_BYTES : Math.max(MIN_CHUNK_BYTES, length);
  }

  /** `tookMs` counts from the fetch that asked for this length. */
  answered(length: number, tookMs: number): void {
    if (length === MIN_CHUNK_BYTES) {
      const sample = Math.min(tookMs, MAX_ROUND_TRIP_MS);
      this.roundTripMs = this.answers === 0 ? sample : (this.roundTripMs + sample) / 2;
    }
    this.answers++;
    const [addedMs, allowedMs] = [tookMs - this.roundTripMs, Math.max(CHUNK_MS, this.roundTripMs / 2)];
    if (addedMs < allowedMs && length >= this.bytes - 1) this.bytes = Math.min(MAX_CHUNK_BYTES, 2 * this.bytes);
    if (length === MIN_CHUNK_BYTES) return;
    // A quick answer proves that the link is fast, but a late one may only have been held up.
    this.late = addedMs > 2 * allowedMs ? this.late + 1 : 0;
    if (this.late >= LATE_IN_A_ROW || addedMs > TOO_LATE_MS) this.bytes = Math.max(MIN_CHUNK_BYTES, length >> 1);
  }

  /** No try was answered in time, so the next transfer starts where this one ended. */
  unanswered(tries: number): void {
    this.bytes = Math.max(MIN_CHUNK_BYTES, this.bytes >> (tries - 1));
  }
}
