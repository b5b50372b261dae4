// Puts one relay's sum or answer together from its parts.
import { bytesOf, CHUNK_SYMBOLS, chunkCount, fitsChunk } from '../../protocol/wire/chunks.js';
import type { ServerBatch } from './batches.js';

/** One relay's sum or answer as it arrives: part 0 is its heading, and the chunks follow in any order. */
export class Download<Heading> {
  heading?: Heading;
  private readonly arrived: Uint8Array;
  private symbols?: Uint32Array;

  constructor(private readonly batch: ServerBatch) {
    this.arrived = new Uint8Array(chunkCount(batch.keys.symbols));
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
    const { keys, spareVectors } = this.batch;
    if (!fitsChunk(keys, chunk, bytes)) return false;
    // What a spare vector held is never seen: it is handed out only once every chunk has been written over.
    this.symbols ??= spareVectors.pop() ?? new Uint32Array(keys.symbols);
    if (!this.arrived[chunk]) bytesOf(this.symbols).set(bytes, 4 * chunk * CHUNK_SYMBOLS);
    this.arrived[chunk] = 1;
    return true;
  }
}
