import { allBelow } from './kernels.js';
import { addBytesInto } from './plain-kernels.js';

/** A running sum of reports, added straight from the bytes that arrived. */
export class Accumulator {
  readonly #p: number;
  #sum: Uint32Array | null;

  constructor(length: number, p: number) {
    this.#p = p;
    this.#sum = new Uint32Array(length);
  }

  /** Adds little-endian symbols at any alignment. Returns false, and changes nothing, if one is not below p. */
  addBytes(offsetSymbols: number, bytes: Uint8Array): boolean {
    const sum = this.symbols();
    if (!(offsetSymbols >= 0 && offsetSymbols + bytes.length / 4 <= sum.length)) {
      throw new RangeError(`expected symbols within 0 … ${sum.length}, got ${bytes.length / 4} at ${offsetSymbols}`);
    }
    if (!allBelow(bytes, this.#p)) return false;
    addBytesInto(sum, offsetSymbols, bytes, this.#p);
    return true;
  }

  /** A live view, valid until `release`. Copy whatever must outlive that. */
  symbols(): Uint32Array {
    if (!this.#sum) throw new Error('expected a live accumulator, got a released one');
    return this.#sum;
  }

  /** Erases the sum and lets the next round reuse its memory at once, without waiting for the garbage collector. */
  release(): void {
    this.#sum?.fill(0);
    this.#sum = null;
  }
}
