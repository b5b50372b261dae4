// Bulk arithmetic mod p. Every array holds symbols below p unless a function says otherwise.
import * as plain from './plain-kernels.js';
import type { Grid, Quantised } from './plain-kernels.js';

export type { Grid, Quantised };

function expectLength(name: string, actual: number, expected: number): void {
  if (actual !== expected) throw new RangeError(`expected ${name} of ${expected} symbols, got ${actual}`);
}

export function addInto(acc: Uint32Array, x: Uint32Array, p: number): void {
  expectLength('an addend', x.length, acc.length);
  plain.addInto(acc, x, p);
}

export function subtractInto(acc: Uint32Array, x: Uint32Array, p: number): void {
  expectLength('a subtrahend', x.length, acc.length);
  plain.subtractInto(acc, x, p);
}

/** Whether `bytes`, at any alignment, is a whole number of little-endian symbols that are all below p. */
export function allBelow(bytes: Uint8Array, p: number): boolean {
  return bytes.length % 4 === 0 && plain.allBelow(bytes, p);
}

/** acc += Σ_j coefficients[j] · row j, where `rows` holds one row of `acc.length` symbols after another. */
export function combineInto(acc: Uint32Array, rows: Uint32Array, coefficients: Uint32Array, p: number): void {
  expectLength('rows', rows.length, coefficients.length * acc.length);
  plain.combineInto(acc, rows, coefficients, p);
}

/** out (m × w) = a (m × r) · b (r × w), all row-major. `out` must not overlap the factors. */
export function multiplyMatrices(
  out: Uint32Array,
  a: Uint32Array,
  b: Uint32Array,
  m: number,
  r: number,
  w: number,
  p: number,
): void {
  expectLength('a product', out.length, m * w);
  expectLength('a left factor', a.length, m * r);
  expectLength('a right factor', b.length, r * w);
  out.fill(0);
  for (let i = 0; i < m; i++) plain.combineInto(out.subarray(i * w, (i + 1) * w), b, a.subarray(i * r, (i + 1) * r), p);
}

/** Σ_j (firstWeight + j) · symbols[j] mod p. */
export function weightedSum(symbols: Uint32Array, firstWeight: number, p: number): number {
  return plain.weightedSum(symbols, firstWeight, p);
}

/** out[j] = weight · the level nearest to values[j], ties to even. Stops at the first bad value. */
export function quantiseInto(out: Uint32Array, values: Float32Array | Float64Array, grid: Grid): Quantised {
  expectLength('an output', out.length, values.length);
  return plain.quantiseInto(out, values, grid);
}
