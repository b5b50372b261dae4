// Arithmetic in GF(p^B), whose elements are B symbols each.
import { invMod, mulMod, subMod } from './prime-field.js';
import { multiplyMatrices } from '../kernels/kernels.js';
import { randomSymbols, type RandomBytes } from './random.js';

/**
 * Polynomials mod p and mod f = x^B + modulus(x): the field GF(p^B) when f is irreducible. An element is B symbols,
 * the constant first, so elements add symbol by symbol and only the dealer has to know B.
 */
export class ExtensionField {
  readonly degree: number;
  /** The powers at which the modulus is nonzero. The dealer's has two, which makes reduction cheap. */
  private readonly terms: number[];

  constructor(
    readonly p: number,
    readonly modulus: readonly number[],
  ) {
    this.degree = modulus.length;
    this.terms = modulus.flatMap((coefficient, power) => (coefficient === 0 ? [] : [power]));
  }

  constant(value: number): Uint32Array {
    const element = new Uint32Array(this.degree);
    element[0] = value;
    return element;
  }

  /** The remainder of a polynomial with at least B coefficients. */
  reduce(polynomial: Uint32Array): Uint32Array {
    const rest = polynomial.slice();
    for (let top = rest.length - 1; top >= this.degree; top--) this.fold(rest, top - this.degree, rest[top]!);
    return rest.slice(0, this.degree);
  }

  /** The B×B matrix of multiplication by a: row j is a·x^j. */
  multiplier(a: Uint32Array): Uint32Array {
    const B = this.degree;
    const matrix = new Uint32Array(B * B);
    matrix.set(a);
    for (let row = B; row < B * B; row += B) {
      matrix.copyWithin(row + 1, row - B, row - 1);
      this.fold(matrix, row, matrix[row - 1]!);
    }
    return matrix;
  }

  /** Multiplies each of a run of elements by a. `out` must not overlap them. */
  multiply(elements: Uint32Array, a: Uint32Array, out: Uint32Array = new Uint32Array(elements.length)): Uint32Array {
    const B = this.degree;
    if (B === 1) multiplyMatrices(out, a, elements, 1, 1, elements.length, this.p);
    else multiplyMatrices(out, elements, this.multiplier(a), elements.length / B, B, B, this.p);
    return out;
  }

  power(a: Uint32Array, exponent: number): Uint32Array {
    let result = this.constant(1);
    for (const bit of exponent.toString(2)) {
      result = this.multiply(result, result);
      if (bit === '1') result = this.multiply(result, a);
    }
    return result;
  }

  /** The product of a's other conjugates, divided by a's norm, which lies in the base field. */
  inverse(a: Uint32Array): Uint32Array {
    let others = this.constant(1);
    for (let j = 1, conjugate = a; j < this.degree; j++) {
      conjugate = this.power(conjugate, this.p);
      others = this.multiply(others, conjugate);
    }
    return this.multiply(others, this.constant(invMod(this.multiply(others, a)[0]!, this.p)));
  }

  /** Adds `excess`·x^B, which is −excess·modulus, to the coefficients from `offset`. */
  private fold(target: Uint32Array, offset: number, excess: number): void {
    for (const power of this.terms) {
      target[offset + power] = subMod(target[offset + power]!, mulMod(excess, this.modulus[power]!, this.p), this.p);
    }
  }
}

/** Ben-Or's test: f has a factor of degree dividing d exactly when it shares one with x^(p^d) − x. */
export function isIrreducible(modulus: readonly number[], p: number): boolean {
  const ring = new ExtensionField(p, modulus);
  let frobenius: Uint32Array = Uint32Array.from(modulus, (_, power) => (power === 1 ? 1 : 0));
  for (let d = 1; 2 * d <= ring.degree; d++) {
    frobenius = ring.power(frobenius, p);
    const difference = Array.from(frobenius, (value, power) => (power === 1 ? subMod(value, 1, p) : value));
    if (!areCoprime([...modulus, 1], difference, p)) return false;
  }
  return true;
}

/** Euclid's algorithm. It consumes its arguments. */
function areCoprime(a: number[], b: number[], p: number): boolean {
  for (; ; [a, b] = [b, a]) {
    while (b.at(-1) === 0) b.pop();
    if (b.length === 0) return a.length === 1;
    const inverse = invMod(b.at(-1)!, p);
    for (; a.length >= b.length; a.pop()) {
      const factor = mulMod(a.at(-1)!, inverse, p);
      const shift = a.length - b.length;
      for (let j = 0; j < b.length; j++) a[shift + j] = subMod(a[shift + j]!, mulMod(factor, b[j]!, p), p);
    }
  }
}

/** An irreducible x^B + ax + b. For a prime far above B, about one such trinomial in B is irreducible. */
export function drawModulus(B: number, p: number, random: RandomBytes): number[] {
  const modulus = new Uint32Array(B);
  // 64·B draws all fail with probability e^−64.
  for (let draw = 0; draw < 64 * B; draw++) {
    randomSymbols(modulus.subarray(0, 2), p, random);
    const candidate = Array.from(modulus);
    if (isIrreducible(candidate, p)) return candidate;
  }
  throw new RangeError(`found no irreducible trinomial of degree ${B} mod ${p}`);
}
