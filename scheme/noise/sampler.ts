// Exact samplers for the discrete Laplace and Gaussian, by the method of Canonne, Kamath and Steinke (arXiv:2004.00010).
// Every number is a whole one below 2^53. Noise drawn with floating point has gaps that give away what it was added to.
import type { RandomBytes } from '../field/random.js';
import type { Distribution } from './distribution.js';

const POOL_BYTES = 1 << 14;

/** Leaves 2^14 for the counters by which a numerator is multiplied, and 2^8 for a byte. No counter gets near that. */
const MAX_NUMERATOR = 2 ** 30;

export class NoiseSampler {
  private readonly pool = new Uint8Array(POOL_BYTES);
  private used = POOL_BYTES;

  constructor(private readonly random: RandomBytes) {}

  /** Returns a function that draws one value. `scale` must come from `exactScale`. */
  source(distribution: Distribution, scale: number): () => number {
    let [numerator, denominator] = [scale, 1];
    while (numerator < MAX_NUMERATOR && numerator % 1 > 0) [numerator, denominator] = [2 * numerator, 2 * denominator];
    if (!(numerator >= 1 && numerator < MAX_NUMERATOR)) throw new RangeError(`expected an exact scale, got ${scale}`);
    if (distribution === 'laplace') return () => this.laplace(numerator, denominator);
    return () => this.gaussian(numerator, denominator);
  }

  wipe(): void {
    this.pool.fill(0);
    this.used = POOL_BYTES;
  }

  /** At the scale n / d. A geometric variable of scale n is built from its remainder and its quotient by n. */
  private laplace(n: number, d: number): number {
    for (;;) {
      let size = this.below(n);
      if (!this.survives(size, n)) continue;
      while (this.survives(1, 1)) size += n;
      size = Math.floor(size / d);
      if (this.byte() < 128) return size;
      // Zero has only one sign, and must not get both signs' chances.
      if (size > 0) return -size;
    }
  }

  /** At the scale σ = n / d. A Laplace draw y of that scale is kept with probability exp(−(|y| / σ − 1)² / 2). */
  private gaussian(n: number, d: number): number {
    for (;;) {
      const value = this.laplace(n, d);
      const distance = Math.abs(Math.abs(value) * d - n);
      // The exponent (distance / n)² / 2 is cut into parts² pieces, each below 1.
      let parts = 1;
      while (parts * n < distance) parts++;
      let pieces = parts * parts;
      while (pieces > 0 && this.survivesHalfSquare(distance, parts * n)) pieces--;
      if (pieces === 0) return value;
    }
  }

  /** True with probability exp(−γ), for γ = a / b ≤ 1: of coins with chances γ, γ/2, γ/3 …, the first to fail is odd. */
  private survives(a: number, b: number): boolean {
    let coin = 1;
    while (this.chance(a, b * coin)) coin++;
    return (coin & 1) === 1;
  }

  /** The same for γ = (a / b)² / 2. Each coin is two, which keeps squares out of the arithmetic. */
  private survivesHalfSquare(a: number, b: number): boolean {
    let coin = 1;
    while (this.chance(a, 2 * b * coin) && this.chance(a, b)) coin++;
    return (coin & 1) === 1;
  }

  /** True with probability a / b. It draws the base-256 digits of a uniform number until they settle the comparison. */
  private chance(a: number, b: number): boolean {
    while (a > 0 && a < b) a = 256 * a - this.byte() * b;
    return a > 0;
  }

  /** Uniform from 0 to n − 1. */
  private below(n: number): number {
    const bits = 32 - Math.clz32(n - 1);
    for (;;) {
      let draw = 0;
      for (let have = 0; have < bits; have += 8) draw = (draw << 8) | this.byte();
      draw &= (1 << bits) - 1;
      if (draw < n) return draw;
    }
  }

  private byte(): number {
    if (this.used === POOL_BYTES) {
      this.random(this.pool);
      this.used = 0;
    }
    return this.pool[this.used++]!;
  }
}
