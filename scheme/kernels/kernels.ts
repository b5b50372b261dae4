// Bulk arithmetic mod any prime below 2^31. Every array holds symbols below p unless a function says otherwise.
// Long inputs go through WebAssembly SIMD where the machine has it; the results are the same either way.
import * as plain from './plain-kernels.js';
import type { Grid, Quantised } from './plain-kernels.js';
import { SimdKernels } from './simd-kernels.js';

export type { Grid, Quantised };

/** Less work than this is done before SIMD has copied its input, so a device with a few numbers never loads it. */
const MIN_SIMD_WORK = 256;

let loaded: SimdKernels | null | undefined;

function simdFor(work: number): SimdKernels | null {
  if (work < MIN_SIMD_WORK) return null;
  if (loaded === undefined) loaded = SimdKernels.create();
  return loaded;
}

/** Montgomery reduction needs an odd modulus. */
function simdForProducts(work: number, p: number): SimdKernels | null {
  return p === 2 ? null : simdFor(work);
}

/** What long inputs run on in this process. Asking loads the SIMD kernels. */
export function kernelBackend(): 'simd' | 'plain' {
  return simdFor(Infinity) ? 'simd' : 'plain';
}

function expectLength(name: string, actual: number, expected: number): void {
  if (actual !== expected) throw new RangeError(`expected ${name} of ${expected} symbols, got ${actual}`);
}

export function addInto(acc: Uint32Array, x: Uint32Array, p: number): void {
  expectLength('an addend', x.length, acc.length);
  const simd = simdFor(acc.length);
  if (simd) simd.elementwise('add', acc, x, p);
  else plain.addInto(acc, x, p);
}

export function subtractInto(acc: Uint32Array, x: Uint32Array, p: number): void {
  expectLength('a subtrahend', x.length, acc.length);
  const simd = simdFor(acc.length);
  if (simd) simd.elementwise('subtract', acc, x, p);
  else plain.subtractInto(acc, x, p);
}

/** Whether `bytes`, at any alignment, is a whole number of little-endian symbols that are all below p. */
export function allBelow(bytes: Uint8Array, p: number): boolean {
  return bytes.length % 4 === 0 && (simdFor(bytes.length / 4) ?? plain).allBelow(bytes, p);
}

/** acc += Σ_j coefficients[j] · row j, where `rows` holds one row of `acc.length` symbols after another. */
export function combineInto(acc: Uint32Array, rows: Uint32Array, coefficients: Uint32Array, p: number): void {
  expectLength('rows', rows.length, coefficients.length * acc.length);
  const simd = simdForProducts(rows.length, p);
  if (simd) simd.multiply(acc, coefficients, rows, 1, coefficients.length, acc.length, p, true);
  else plain.combineInto(acc, rows, coefficients, p);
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
  const simd = simdForProducts(m * r * w, p);
  if (simd) simd.multiply(out, a, b, m, r, w, p, false);
  else plain.multiplyMatrices(out, a, b, m, r, w, p);
}

/** Σ_j (firstWeight + j) · symbols[j] mod p. Here a symbol may be any 32-bit unsigned integer. */
export function weightedSum(symbols: Uint32Array, firstWeight: number, p: number): number {
  const simd = simdFor(symbols.length);
  if (!simd) return plain.weightedSum(symbols, firstWeight, p);
  return simd.weightedSum(new Uint8Array(symbols.buffer, symbols.byteOffset, symbols.byteLength), firstWeight, p);
}

/** The same for a whole number of little-endian symbols at any alignment. */
export function weightedSumOfBytes(bytes: Uint8Array, firstWeight: number, p: number): number {
  return (
    simdFor(bytes.length / 4)?.weightedSum(bytes, firstWeight, p) ?? plain.weightedSumOfBytes(bytes, firstWeight, p)
  );
}

/** out[j] = weight · the level nearest to values[j], ties to even. Stops at the first bad value. */
export function quantiseInto(out: Uint32Array, values: Float32Array | Float64Array, grid: Grid): Quantised {
  expectLength('an output', out.length, values.length);
  return (simdFor(values.length) ?? plain).quantiseInto(out, values, grid);
}
