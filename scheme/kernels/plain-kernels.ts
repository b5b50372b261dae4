// The kernels on typed arrays. They define the results; the SIMD kernels must give the same ones.
import { addMod, mulMod, subMod } from '../field/prime-field.js';

/** The levels 0 … `levels` stand for min, min + step, and so on. weight · levels must be below 2^31. */
export interface Grid {
  min: number;
  step: number;
  levels: number;
  clip: boolean;
  weight: number;
}

export interface Quantised {
  /** The first value that is not finite or, without `clip`, lies off the grid. −1 if there is none. */
  firstBad: number;
  /** How many values before `firstBad` were clamped. */
  clipped: number;
}

/** Doubles near 1.5 · 2^52 are one apart, so adding this rounds to an integer, ties to even. */
const ROUNDER = 2 ** 52 + 2 ** 51;

/** Σ j · symbol over this many symbols stays below 2^53. */
const EXACT_RUN = 1024;

export function addInto(acc: Uint32Array, x: Uint32Array, p: number): void {
  for (let i = 0; i < x.length; i++) acc[i] = addMod(acc[i]!, x[i]!, p);
}

export function subtractInto(acc: Uint32Array, x: Uint32Array, p: number): void {
  for (let i = 0; i < x.length; i++) acc[i] = subMod(acc[i]!, x[i]!, p);
}

function symbolAt(bytes: Uint8Array, at: number): number {
  return (bytes[at]! | (bytes[at + 1]! << 8) | (bytes[at + 2]! << 16) | (bytes[at + 3]! << 24)) >>> 0;
}

export function allBelow(bytes: Uint8Array, p: number): boolean {
  for (let at = 0; at < bytes.length; at += 4) if (symbolAt(bytes, at) >= p) return false;
  return true;
}

export function addBytesInto(acc: Uint32Array, offset: number, bytes: Uint8Array, p: number): void {
  for (let at = 0, i = offset; at < bytes.length; at += 4, i++) acc[i] = addMod(acc[i]!, symbolAt(bytes, at), p);
}

export function combineInto(acc: Uint32Array, rows: Uint32Array, coefficients: Uint32Array, p: number): void {
  const width = acc.length;
  for (let j = 0; j < coefficients.length; j++) addMultiple(acc, 0, rows, j * width, width, coefficients[j]!, p);
}

export function weightedSum(symbols: Uint32Array, firstWeight: number, p: number): number {
  let total = 0;
  for (let start = 0; start < symbols.length; start += EXACT_RUN) {
    const count = Math.min(EXACT_RUN, symbols.length - start);
    let sum = 0;
    let moment = 0;
    for (let j = 0; j < count; j++) {
      const symbol = symbols[start + j]!;
      sum += symbol;
      moment += j * symbol;
    }
    total = addMod(total, addMod(mulMod((firstWeight + start) % p, sum % p, p), moment % p, p), p);
  }
  return total;
}

export function weightedSumOfBytes(bytes: Uint8Array, firstWeight: number, p: number): number {
  let total = 0;
  for (let at = 0, weight = firstWeight % p; at < bytes.length; at += 4, weight = addMod(weight, 1, p)) {
    total = addMod(total, mulMod(weight, symbolAt(bytes, at), p), p);
  }
  return total;
}

export function quantiseInto(out: Uint32Array, values: Float32Array | Float64Array, grid: Grid): Quantised {
  const { min, step, levels, clip, weight } = grid;
  let clipped = 0;
  for (let j = 0; j < values.length; j++) {
    const value = values[j]!;
    let level = (value - min) / step + ROUNDER - ROUNDER;
    if (!(level >= 0 && level <= levels)) {
      if (!clip || !Number.isFinite(value)) return { firstBad: j, clipped };
      level = level < 0 ? 0 : levels;
      clipped++;
    }
    out[j] = weight * level;
  }
  return { firstBad: -1, clipped };
}

export function multiplyMatrices(
  out: Uint32Array,
  a: Uint32Array,
  b: Uint32Array,
  m: number,
  r: number,
  w: number,
  p: number,
): void {
  out.fill(0);
  for (let i = 0; i < m; i++) {
    for (let j = 0; j < r; j++) addMultiple(out, i * w, b, j * w, w, a[i * r + j]!, p);
  }
}

/** Adds `factor` times the `width` symbols at `fromAt` to those at `toAt`. */
export function addMultiple(
  to: Uint32Array,
  toAt: number,
  from: Uint32Array,
  fromAt: number,
  width: number,
  factor: number,
  p: number,
): void {
  if (factor === 0) return;
  // As in `mulMod`, with the division done once for the whole row.
  const ratio = factor / p;
  for (let i = 0; i < width; i++) {
    const symbol = from[fromAt + i]! | 0;
    const rest = (Math.imul(symbol, factor) - Math.imul(symbol * ratio + 0.5, p)) | 0;
    to[toAt + i] = addMod(to[toAt + i]!, (rest + ((rest >> 31) & p)) | 0, p);
  }
}
