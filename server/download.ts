import { bytesOf, CHUNK_SYMBOLS, chunkCount, fitsChunk } from '../protocol/chunks.js';
import type { BatchTerms } from '../protocol/node-keys.js';

/** One relay's sum or answer as it arrives: part 0 is its heading, and the chunks follow in any order. */
export class Download<Heading> {
  heading?: Heading;
  private readonly arrived: Uint8Array;
  private symbols?: Uint32Array;

  constructor(private readonly terms: Pick<BatchTerms, 'symbols' | 'prime'>) {
    this.arrived = new Uint8Array(chunkCount(terms.symbols));
  }

  /** The first part that is missing. */
  get next(): number {
    if (this.heading === undefined) return 0;
    const missing = this.arrived.indexOf(0);
    return 1 + (missing < 0 ? this.arrived.length : missing);
  }

  /** The vector, once it is whole. */
  get vector(): Uint32Array | undefined {
    return this.next > this.arrived.length ? this.symbols : undefined;
  }

  /** False if the bytes cannot be that chunk. */
  take(chunk: number, bytes: Uint8Array): boolean {
    if (!fitsChunk(this.terms, chunk, bytes)) return false;
    this.symbols ??= new Uint32Array(this.terms.symbols);
    if (!this.arrived[chunk]) bytesOf(this.symbols).set(bytes, 4 * chunk * CHUNK_SYMBOLS);
    this.arrived[chunk] = 1;
    return true;
  }
}
