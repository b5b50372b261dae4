// Shamir sharing among U relays. Relay u, counted from 0, holds the polynomial's value at u + 1; the secret is at 0.
import { invMod, mulMod, subMod } from '../field/prime-field.js';
import { multiplyMatrices } from '../kernels/kernels.js';
import { randomSymbols, type RandomBytes } from '../field/random.js';

/** Weights w with f(at) = Σ_j w_j · f(points[j]) for every polynomial f of degree below the number of points. */
export function interpolationWeights(points: number[], at: number, p: number): Uint32Array {
  const xs = points.map((point) => point % p);
  if (new Set(xs).size !== xs.length)
    throw new RangeError(`expected points that differ mod ${p}, got ${points.join(', ')}`);
  return Uint32Array.from(xs, (own, j) => {
    let numerator = 1;
    let denominator = 1;
    for (let m = 0; m < xs.length; m++) {
      if (m === j) continue;
      numerator = mulMod(numerator, subMod(at % p, xs[m]!, p), p);
      denominator = mulMod(denominator, subMod(own, xs[m]!, p), p);
    }
    return mulMod(numerator, invMod(denominator, p), p);
  });
}

/**
 * Takes U + 1 rows of equal width, with the secrets in row 0, and fills row x with the shares at point x.
 * Every symbol gets a polynomial of its own.
 */
export type Sharer = (rows: Uint32Array, random: RandomBytes) => void;

/**
 * A uniform polynomial of degree below k through the secret is the same as uniform values at 1 … k − 1.
 * So those shares are drawn as they are, and only the others cost arithmetic.
 */
export function shamirSharer(relays: number, threshold: number, p: number): Sharer {
  if (!(threshold >= 1 && threshold <= relays && relays < p)) {
    throw new RangeError(`expected 1 ≤ threshold ≤ relays < p, got ${threshold}, ${relays} and ${p}`);
  }
  const known = Array.from({ length: threshold }, (_, point) => point);
  const derived = relays + 1 - threshold;
  const weights = new Uint32Array(derived * threshold);
  for (let i = 0; i < derived; i++) weights.set(interpolationWeights(known, threshold + i, p), i * threshold);

  return (rows, random) => {
    const width = rows.length / (relays + 1);
    if (!Number.isInteger(width)) throw new RangeError(`expected ${relays + 1} equal rows, got ${rows.length} symbols`);
    const split = threshold * width;
    randomSymbols(rows.subarray(width, split), p, random);
    multiplyMatrices(rows.subarray(split), weights, rows.subarray(0, split), derived, threshold, width, p);
  };
}
