// The cyclic design: with ω of order exactly n, device i has the row h_i = (ω^i, ω^2i, …, ω^Ri).
import { addMod, divisorsOf, hasOrder, mulMod, powersOf, powMod, subMod } from '../field/prime-field.js';
import type { PadSource } from './pad-source.js';
import { prunedTransform } from './transform.js';

/** A modular product costs about as much as this many table look-ups. */
const PRODUCT_COST = 3;

/** With R ≥ n the rows would not cancel, and with a root of lower order two devices would get the same pad. */
function expectCyclic(n: number, R: number, omega: number, p: number): void {
  if (!(R >= 1 && R < n)) throw new RangeError(`expected a source key rate from 1 to ${n - 1}, got ${R}`);
  if (!hasOrder(omega, n, p)) throw new RangeError(`expected a root of order ${n} mod ${p}, got ${omega}`);
}

/** H, n × R and row-major. */
export function cyclicMatrix(n: number, R: number, omega: number, p: number): Uint32Array {
  const powers = powersOf(omega, n, p);
  const matrix = new Uint32Array(n * R);
  for (let i = 0; i < n; i++) for (let k = 1; k <= R; k++) matrix[i * R + k - 1] = powers[(i * k) % n]!;
  return matrix;
}

export function cyclicPadSource(n: number, R: number, omega: number, p: number): PadSource {
  expectCyclic(n, R, omega, p);
  return { granule: 1, expand: prunedTransform(n, R, omega, p) };
}

/** Σ h_i over the devices whose byte in `included` is not 0. */
export function cyclicRowSum(included: Uint8Array, R: number, omega: number, p: number): Uint32Array {
  const n = included.length;
  if (R >= n) throw new RangeError(`expected a source key rate below ${n}, got ${R}`);
  let present = 0;
  for (let i = 0; i < n; i++) if (included[i] !== 0) present++;
  // All n rows sum to zero, so the smaller side of the roster is enough.
  const sumAbsent = 2 * present > n;
  const count = sumAbsent ? n - present : present;
  const sum = new Uint32Array(R);
  if (count === 0) return sum;

  // Write i = r + classes·j. Then ω^ik = ω^rk · (ω^classes)^jk, and the second factor repeats in k with this period.
  const cost = (m: number): number => count * Math.min(m, R + 1) + PRODUCT_COST * (Math.min(n / m, count) * R + m);
  const period = divisorsOf(n).reduce((best, m) => (cost(m) < cost(best) ? m : best));
  const classes = n / period;
  const powers = powersOf(powMod(omega, classes, p), period, p);
  const inner = new Uint32Array(Math.min(period, R + 1));
  const twiddles = classes > 1 ? powersOf(omega, n, p) : Uint32Array.of(1);

  for (let r = 0; r < classes; r++) {
    let members = 0;
    for (let j = 0; j < period; j++) {
      if ((included[r + classes * j] === 0) !== sumAbsent) continue;
      if (members++ === 0) inner.fill(0);
      addPowers(inner, powers, j, p);
    }
    if (members > 0) addTwiddled(sum, inner, twiddles, r, p);
  }
  return sumAbsent ? sum.map((symbol) => subMod(0, symbol, p)) : sum;
}

/** inner[k] += powers[step · k], with the exponent wrapping round. */
function addPowers(inner: Uint32Array, powers: Uint32Array, step: number, p: number): void {
  const period = powers.length;
  for (let k = 0, exponent = 0; k < inner.length; k++, exponent = addMod(exponent, step, period)) {
    inner[k] = addMod(inner[k]!, powers[exponent]!, p);
  }
}

/** sum[k − 1] += twiddles[step · k] · inner[k] for k = 1 … R, with both indices wrapping round. */
function addTwiddled(sum: Uint32Array, inner: Uint32Array, twiddles: Uint32Array, step: number, p: number): void {
  for (let k = 0, at = 0, exponent = 0; k < sum.length; k++) {
    if (++at === inner.length) at = 0;
    exponent = addMod(exponent, step, twiddles.length);
    sum[k] = addMod(sum[k]!, mulMod(twiddles[exponent]!, inner[at]!, p), p);
  }
}
