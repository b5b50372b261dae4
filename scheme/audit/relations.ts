// Random linear relations that honest keys satisfy. Keys that break some relation pass a random one with probability
// about 1/p, so a batch of any size is checked in one pass. None of this reuses the code that dealt the keys.
import { fieldOf, type KeyDesign } from '../designs/design.js';
import { addMod, invMod, mulMod, powersOf, subMod } from '../field/prime-field.js';
import { multiplyMatrices, subtractInto } from '../kernels/kernels.js';
import { rowOf, transpose } from '../field/matrix.js';
import { randomSymbols, type RandomBytes } from '../field/random.js';

export function randomWeights(count: number, p: number, random: RandomBytes): Uint32Array {
  const weights = new Uint32Array(count);
  randomSymbols(weights, p, random);
  return weights;
}

/**
 * One field element y_i per device with Σ y_i·h_i = 0. With "the rows sum to zero", such relations define the span of H.
 *
 * Cyclic pads are sums of the geometric sequences with ratios ω^1 … ω^R, and Vandermonde pads after device 0 are sums
 * of those with ratios γ^0 … γ^(R−1). The coefficients of any polynomial with these roots annihilate them.
 */
export function spanRelation(n: number, design: KeyDesign, p: number, random: RandomBytes): Uint32Array {
  const field = fieldOf(design, p);
  const B = field.degree;
  const R = design.sourceKeyRate;
  if (R === n - 1) return new Uint32Array(n * B);
  const cyclic = design.name === 'cyclic';
  const ratio = Uint32Array.from(cyclic ? [design.omega!] : design.gamma!);

  // One row per coefficient of the field, so that the kernels run along the devices.
  const planes = new Uint32Array(B * n);
  for (let j = 0; j < B; j++) randomSymbols(rowOf(planes, j, n).subarray(cyclic ? 0 : 1, n - R), p, random);
  const scaled = new Uint32Array(B * n);
  for (let k = 0, root = cyclic ? ratio : field.constant(1); k < R; k++, root = field.multiply(root, ratio)) {
    multiplyMatrices(scaled, transpose(field.multiplier(root), B, B), planes, B, B, n, p);
    // Each row still ends in a zero, so one shift of the whole array multiplies every row by X.
    planes.copyWithin(1, 0)[0] = 0;
    subtractInto(planes, scaled, p);
  }
  return transpose(planes, B, n);
}

/** Σ weights[i]·h_i in the cyclic design. */
export function weightedCyclicRows(weights: Uint32Array, R: number, omega: number, p: number): Uint32Array {
  const n = weights.length;
  const powers = powersOf(omega, n, p);
  return Uint32Array.from({ length: R }, (_, column) => {
    let sum = 0;
    for (let i = 0, exponent = 0; i < n; i++, exponent = addMod(exponent, column + 1, n)) {
      sum = addMod(sum, mulMod(weights[i]!, powers[exponent]!, p), p);
    }
    return sum;
  });
}

/** The weights that take a polynomial's values at 1 … count to its coefficient of degree count − 1. */
export function leadingWeights(count: number, p: number): Uint32Array {
  const factorials = [1];
  for (let i = 1; i < count; i++) factorials.push(mulMod(factorials[i - 1]!, i, p));
  return Uint32Array.from({ length: count }, (_, i) => {
    const weight = invMod(mulMod(factorials[i]!, factorials[count - 1 - i]!, p), p);
    return (count - 1 - i) % 2 === 0 ? weight : subMod(0, weight, p);
  });
}

/** Weights that annihilate the values at 1 … relays of every polynomial f of degree below the threshold. */
export function sharingRelation(relays: number, threshold: number, p: number, random: RandomBytes): Uint32Array {
  // With g of degree below relays − threshold, f·g has no term of degree relays − 1.
  const g = randomWeights(relays - threshold, p, random);
  return leadingWeights(relays, p).map((weight, relay) => {
    const value = g.reduce((sum, coefficient) => addMod(mulMod(sum, relay + 1, p), coefficient, p), 0);
    return mulMod(weight, value, p);
  });
}
