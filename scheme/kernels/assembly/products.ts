// Linear combinations of rows mod an odd p. Coefficients are in Montgomery form, c · 2^32 mod p; rows and results are not.
// Rows are read eight symbols at a time, so up to 28 bytes after a row must be addressable. They never reach a result.
import { addLanes, pinned, SPILL, subtractLanes } from './lanes';

/** p^−1 mod 2^32 by Newton's iteration. An odd p is its own inverse mod 8, and each step doubles the correct bits. */
function inverseOf(p: u32): u32 {
  let inverse = p;
  for (let i = 0; i < 4; i++) inverse *= 2 - p * inverse;
  return inverse;
}

/**
 * Keeps two 64-bit sums below p · 2^32 by reducing their high words. Two more products are below p · 2^32 too,
 * so one such step for every two terms is enough, and nothing ever passes 2^64.
 */
function fold(sums: v128, highPrimes: v128): v128 {
  return i32x4.min_u(sums, i32x4.sub(sums, highPrimes));
}

/** Four folded sums times 2^−32 mod p. The multiple of p that is subtracted has the same low word as the sum. */
function reduce(first: v128, second: v128, primes: v128, inverses: v128): v128 {
  const quotients = i32x4.mul(v128.shuffle<i32>(first, second, 0, 2, 4, 6), inverses);
  const low = i64x2.extmul_low_i32x4_u(quotients, primes);
  const high = i64x2.extmul_high_i32x4_u(quotients, primes);
  return subtractLanes(v128.shuffle<i32>(first, second, 1, 3, 5, 7), v128.shuffle<i32>(low, high, 1, 3, 5, 7), primes);
}

function lowProducts(x: v128, c: v128, y: v128, d: v128): v128 {
  return i64x2.add(i64x2.extmul_low_i32x4_u(x, c), i64x2.extmul_low_i32x4_u(y, d));
}

function highProducts(x: v128, c: v128, y: v128, d: v128): v128 {
  return i64x2.add(i64x2.extmul_high_i32x4_u(x, c), i64x2.extmul_high_i32x4_u(y, d));
}

/** out = Σ_j coefficients[j] · row j, plus the old `out` if `accumulate`. Rows lie `stride` bytes apart. */
function combine(
  out: usize,
  rows: usize,
  stride: usize,
  coefficients: usize,
  terms: u32,
  width: u32,
  p: u32,
  inverse: u32,
  accumulate: bool,
): void {
  const primes = pinned(i32x4.splat(p));
  const highPrimes = pinned(i64x2.splat((<i64>p) << 32));
  const inverses = pinned(i32x4.splat(inverse));
  const last = coefficients + 4 * terms;

  for (const end = out + 4 * width; out < end; out += 32, rows += 32) {
    let s0 = i64x2.splat(0);
    let s1 = s0;
    let s2 = s0;
    let s3 = s0;
    let row = rows;
    let at = coefficients;
    if (terms & 1) {
      const c = v128.load32_splat(at);
      s0 = i64x2.extmul_low_i32x4_u(v128.load(row), c);
      s1 = i64x2.extmul_high_i32x4_u(v128.load(row), c);
      s2 = i64x2.extmul_low_i32x4_u(v128.load(row, 16), c);
      s3 = i64x2.extmul_high_i32x4_u(v128.load(row, 16), c);
      at += 4;
      row += stride;
    }
    for (; at < last; at += 8, row += 2 * stride) {
      const c = v128.load32_splat(at);
      const d = v128.load32_splat(at, 4);
      let x = v128.load(row);
      let y = v128.load(row + stride);
      s0 = fold(i64x2.add(s0, lowProducts(x, c, y, d)), highPrimes);
      s1 = fold(i64x2.add(s1, highProducts(x, c, y, d)), highPrimes);
      x = v128.load(row, 16);
      y = v128.load(row + stride, 16);
      s2 = fold(i64x2.add(s2, lowProducts(x, c, y, d)), highPrimes);
      s3 = fold(i64x2.add(s3, highProducts(x, c, y, d)), highPrimes);
    }
    let first = reduce(s0, s1, primes, inverses);
    let second = reduce(s2, s3, primes, inverses);
    if (accumulate) {
      first = addLanes(first, v128.load(out), primes);
      second = addLanes(second, v128.load(out, 16), primes);
    }
    const target = out + 32 <= end ? out : SPILL;
    v128.store(target, first);
    v128.store(target, second, 16);
    if (target == SPILL) memory.copy(out, SPILL, end - out);
  }
}

/** Puts `count` symbols into Montgomery form, in place. */
export function toMontgomery(symbols: usize, count: u32, p: u32): void {
  const shift = ((<u64>1) << 32) % p;
  const factor = pinned(i32x4.splat(<u32>((shift * shift) % p)));
  const primes = pinned(i32x4.splat(p));
  const inverses = pinned(i32x4.splat(inverseOf(p)));
  const end = symbols + 4 * count;
  for (; symbols + 16 <= end; symbols += 16) {
    const x = v128.load(symbols);
    v128.store(
      symbols,
      reduce(i64x2.extmul_low_i32x4_u(x, factor), i64x2.extmul_high_i32x4_u(x, factor), primes, inverses),
    );
  }
  for (; symbols < end; symbols += 4) store<u32>(symbols, <u32>((shift * load<u32>(symbols)) % p));
}

/** out (m × w) = a (m × r) · b (r × w), plus the old `out` if `accumulate`. */
export function multiply(out: usize, a: usize, b: usize, m: u32, r: u32, w: u32, p: u32, accumulate: bool): void {
  const inverse = inverseOf(p);
  for (let i: u32 = 0; i < m; i++) combine(out + 4 * i * w, b, 4 * w, a + 4 * i * r, r, w, p, inverse, accumulate);
}

/** One stage of the transform that scheme/designs/transform.ts describes. `coefficients` is room for `radix` symbols. */
export function transformStage(
  out: usize,
  input: usize,
  inputRows: u32,
  powers: usize,
  coefficients: usize,
  n: u32,
  stride: u32,
  radix: u32,
  width: u32,
  p: u32,
): void {
  const inverse = inverseOf(p);
  const rowBytes = 4 * width;
  const period = n / stride / radix;
  const mostTerms = min(radix, (inputRows + stride - 1) / stride);
  for (let phase: u32 = 0; phase < period; phase++) {
    // The `radix` outputs of one phase read the same rows, which are then still in the cache.
    for (let i = phase; i * stride < n; i += period) {
      for (let q: u32 = 0, exponent: u32 = 0; q < mostTerms; q++) {
        store<u32>(coefficients + 4 * q, load<u32>(powers + 4 * exponent));
        exponent += stride * i;
        exponent = min(exponent, exponent - n);
      }
      for (let r: u32 = 0; r < stride; r++) {
        const first = r + stride * radix * phase;
        const terms = first + stride * (mostTerms - 1) < inputRows ? mostTerms : mostTerms - 1;
        combine(
          out + (r + stride * i) * rowBytes,
          input + first * rowBytes,
          stride * rowBytes,
          coefficients,
          terms,
          width,
          p,
          inverse,
          false,
        );
      }
    }
  }
}
