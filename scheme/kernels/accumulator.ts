import { allBelow } from './kernels.js';
import { addBytesInto } from './plain-kernels.js';
import { FIRST_WORD, instantiate, type Simd } from './simd.js';

/** A shorter sum is an ordinary array: a WebAssembly memory would cost more than it saves. */
const MIN_SIMD_SYMBOLS = 2048;

/** Received bytes pass through this many symbols, which lie before the sum. A chunk of a report fits. */
const INBOX = 1 << 14;
const SUM = FIRST_WORD + INBOX;

/** The memory of the last long sum that was released, all zero. One is enough for a relay that makes a sum a round. */
let spare: { length: number; simd: Simd } | null = null;

function memoryFor(length: number): Simd | null {
  if (length < MIN_SIMD_SYMBOLS) return null;
  const reusable = spare?.length === length ? spare.simd : null;
  spare = null;
  return reusable ?? instantiate(INBOX + length);
}

/** A running sum of reports, added straight from the bytes that arrived. A long one lives where SIMD can reach it. */
export class Accumulator {
  readonly #p: number;
  #simd: Simd | null;
  #sum: Uint32Array | null;

  constructor(length: number, p: number) {
    this.#p = p;
    this.#simd = memoryFor(length);
    this.#sum = this.#simd?.words.subarray(SUM, SUM + length) ?? new Uint32Array(length);
  }

  /** Adds little-endian symbols at any alignment. Returns false, and changes nothing, if one is not below p. */
  addBytes(offsetSymbols: number, bytes: Uint8Array): boolean {
    const sum = this.symbols();
    if (bytes.length % 4 !== 0) return false;
    const count = bytes.length / 4;
    if (!(Number.isInteger(offsetSymbols) && offsetSymbols >= 0 && offsetSymbols + count <= sum.length)) {
      throw new RangeError(`expected symbols within 0 … ${sum.length}, got ${count} at ${offsetSymbols}`);
    }
    const simd = this.#simd;
    if (simd === null) {
      const sound = allBelow(bytes, this.#p);
      if (sound) addBytesInto(sum, offsetSymbols, bytes, this.#p);
      return sound;
    }
    // A refusal undoes only the slice in the inbox, so anything longer is checked whole first.
    if (count > INBOX && !allBelow(bytes, this.#p)) return false;
    for (let start = 0; start < count; start += INBOX) {
      const length = Math.min(INBOX, count - start);
      simd.bytes.set(bytes.subarray(4 * start, 4 * (start + length)), 4 * FIRST_WORD);
      if (!simd.run.addChecked(4 * (SUM + offsetSymbols + start), 4 * FIRST_WORD, length, this.#p)) return false;
    }
    return true;
  }

  /** A live view, valid until `release`. Copy whatever must outlive that. */
  symbols(): Uint32Array {
    if (!this.#sum) throw new Error('expected a live accumulator, got a released one');
    return this.#sum;
  }

  /** Erases the sum and lets the next round reuse its memory at once, without waiting for the garbage collector. */
  release(): void {
    const [simd, sum] = [this.#simd, this.#sum];
    this.#simd = this.#sum = null;
    (simd?.words ?? sum)?.fill(0);
    if (!simd || !sum) return;
    const { length } = sum;
    // Growing by nothing detaches the old views, so one that was kept can never show or change the next round's sum.
    simd.memory.grow(0);
    const { buffer } = simd.memory;
    spare = { length, simd: { ...simd, bytes: new Uint8Array(buffer), words: new Uint32Array(buffer) } };
  }
}
