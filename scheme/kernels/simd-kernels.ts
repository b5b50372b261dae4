// The SIMD kernels on ordinary arrays: each copies a slice at a time through one small memory that stays in the cache.
// The slices are readings and pads, so each kernel wipes what it used.
import { copyRows } from './copy-rows.js';
import type { Grid, Quantised } from './plain-kernels.js';
import { FIRST_WORD, instantiate, type Simd } from './simd.js';

/** Symbols in each of the three areas. A chunk of a report fits in one. */
const AREA = 1 << 14;
const A = FIRST_WORD;
const B = A + AREA;
const C = B + AREA;

/** Leaves a slice of a product at least 64 columns. */
const MAX_TERMS = 256;

export class SimdKernels {
  static create(): SimdKernels | null {
    const simd = instantiate(3 * AREA);
    return simd && new SimdKernels(simd);
  }

  private constructor(private readonly simd: Simd) {}

  elementwise(operation: 'add' | 'subtract', acc: Uint32Array, x: Uint32Array, p: number): void {
    const { run, words } = this.simd;
    for (let start = 0; start < acc.length; start += AREA) {
      const count = Math.min(AREA, acc.length - start);
      words.set(acc.subarray(start, start + count), A);
      words.set(x.subarray(start, start + count), B);
      run[operation](4 * A, 4 * B, count, p);
      acc.set(words.subarray(A, A + count), start);
    }
    this.wipe(acc.length, acc.length, 0);
  }

  allBelow(received: Uint8Array, p: number): boolean {
    const { run, bytes } = this.simd;
    let below = true;
    for (let start = 0; below && start < received.length; start += 4 * AREA) {
      const slice = received.subarray(start, start + 4 * AREA);
      bytes.set(slice, 4 * A);
      below = run.allBelow(4 * A, slice.length / 4, p) === 1;
    }
    this.wipe(received.length / 4, 0, 0);
    return below;
  }

  weightedSum(received: Uint8Array, firstWeight: number, p: number): number {
    const { run, bytes } = this.simd;
    let total = 0;
    for (let start = 0; 4 * start < received.length; start += AREA) {
      const slice = received.subarray(4 * start, 4 * (start + AREA));
      bytes.set(slice, 4 * A);
      total = (total + run.weightedSum(4 * A, slice.length / 4, (firstWeight + start) % p, p)) % p;
    }
    this.wipe(received.length / 4, 0, 0);
    return total;
  }

  quantiseInto(out: Uint32Array, values: Float32Array | Float64Array, grid: Grid): Quantised {
    const { run, bytes, words } = this.simd;
    const size = values.BYTES_PER_ELEMENT;
    const quantise = size === 4 ? run.quantise32 : run.quantise64;
    const step = (4 * AREA) / size;
    const result = { firstBad: -1, clipped: 0 };
    for (let start = 0; start < values.length && result.firstBad < 0; start += step) {
      const count = Math.min(step, values.length - start);
      bytes.set(new Uint8Array(values.buffer, values.byteOffset + start * size, count * size), 4 * B);
      const bad = quantise(4 * A, 4 * B, count, grid.min, grid.step, grid.levels, grid.clip, grid.weight);
      out.set(words.subarray(A, A + (bad < 0 ? count : bad)), start);
      result.clipped += run.clippedCount();
      if (bad >= 0) result.firstBad = start + bad;
    }
    this.wipe(values.length, values.byteLength / 4, 0);
    return result;
  }

  /** out = a · b, plus the old `out` if `accumulate`. p must be odd, and m, r and w at least 1. */
  multiply(
    out: Uint32Array,
    a: Uint32Array,
    b: Uint32Array,
    m: number,
    r: number,
    w: number,
    p: number,
    accumulate: boolean,
  ): void {
    const { run, words } = this.simd;
    const termStep = Math.min(r, MAX_TERMS);
    const columnStep = Math.min(w, Math.floor(AREA / termStep) & ~7);
    const rowStep = Math.min(m, Math.floor(AREA / Math.max(termStep, columnStep)));

    for (let column = 0; column < w; column += columnStep) {
      const width = Math.min(columnStep, w - column);
      for (let term = 0; term < r; term += termStep) {
        const terms = Math.min(termStep, r - term);
        const adding = accumulate || term > 0;
        copyRows(words, B, width, b, term * w + column, w, terms, width);
        for (let row = 0; row < m; row += rowStep) {
          const rows = Math.min(rowStep, m - row);
          copyRows(words, A, terms, a, row * r + term, r, rows, terms);
          run.toMontgomery(4 * A, rows * terms, p);
          if (adding) copyRows(words, C, width, out, row * w + column, w, rows, width);
          run.multiply(4 * C, 4 * A, 4 * B, rows, terms, width, p, adding);
          copyRows(out, row * w + column, w, words, C, width, rows, width);
        }
      }
    }
    this.wipe(rowStep * termStep, termStep * columnStep, rowStep * columnStep);
  }

  private wipe(inA: number, inB: number, inC: number): void {
    const { words } = this.simd;
    words.fill(0, 0, A + Math.min(inA, AREA));
    words.fill(0, B, B + Math.min(inB, AREA));
    words.fill(0, C, C + Math.min(inC, AREA));
  }
}
