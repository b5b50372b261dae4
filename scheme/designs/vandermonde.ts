// The paper's Vandermonde design mod p. See "Vandermonde" in docs/scheme.md.
import { addMod, mulMod, subMod } from '../field/prime-field.js';
import { randomSymbols, type RandomBytes } from '../field/random.js';
import { colludingSetBits, dimensions, type Shape } from './rates.js';

/** A γ too costly to audit may leak with probability at most 2^−64. */
export const REQUIRED_FAILURE_BITS = 64;

/**
 * The paper's H. Device i + 1 has the powers of x_i, where x_0 = 0 and x_{i+1} = x_i + γ^{i+1}; device 0 has minus the
 * sum of the other rows. Not every γ is safe, even one that makes any R rows independent.
 */
export function vandermondeMatrix(n: number, R: number, gamma: number, p: number): Uint32Array {
  const H = new Uint32Array(n * R);
  let [point, step] = [0, 1];
  for (let device = 1; device < n; device++) {
    for (let k = 0, power = 1; k < R; k++, power = mulMod(power, point, p)) {
      H[device * R + k] = power;
      H[k] = subMod(H[k]!, power, p);
    }
    step = mulMod(step, gamma, p);
    point = addMod(point, step, p);
  }
  return H;
}

/** The paper asks for γ ∉ {0, 1}. */
export function isAdmissibleGamma(gamma: ArrayLike<number>): boolean {
  return Array.from(gamma).some((coefficient, power) => coefficient > (power === 0 ? 1 : 0));
}

/** A uniform admissible element of GF(p^B). */
export function drawGamma(B: number, p: number, random: RandomBytes): Uint32Array {
  if (p ** B <= 2) throw new RangeError('expected a field with more than 2 elements');
  const gamma = new Uint32Array(B);
  while (!isAdmissibleGamma(gamma)) randomSymbols(gamma, p, random);
  return gamma;
}

/**
 * A random γ in GF(p^B) leaks with probability at most 2 to the minus this. Each of U + 1 parties and each colluding
 * set gives one determinant, a nonzero polynomial in γ of degree below n·R²/2. Counting n·R² roots for each leaves a
 * spare bit, which covers rounding and the two values that γ never takes.
 */
export function failureBits(shape: Shape, R: number, p: number, B: number): number {
  const { U, n } = dimensions(shape);
  return Math.floor(B * Math.log2(p) - Math.log2((U + 1) * n * R * R) - colludingSetBits(shape));
}

export function leastExtensionDegree(shape: Shape, R: number, p: number): number {
  let B = Math.floor((REQUIRED_FAILURE_BITS - 1 - failureBits(shape, R, p, 0)) / Math.log2(p));
  while (failureBits(shape, R, p, B) < REQUIRED_FAILURE_BITS) B++;
  return B;
}
