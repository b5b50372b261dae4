import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import {
  addMod,
  invMod,
  isPrime,
  mulMod,
  powMod,
  primeFor,
  rootOfUnity,
  subMod,
} from '../../scheme/field/prime-field.js';
import { randomSymbols, systemRandom } from '../../scheme/field/random.js';
import { mod, power } from '../support/bigint-field.js';
import { edgySymbols, seededBytes } from '../support/seeded-symbols.js';

const PRIMES = [2, 3, 11, 65_537, 1_073_741_827, 2_147_483_629, 2_147_483_647];

/** Miller–Rabin with bases that are exact below 3.2 billion. */
function provedPrime(x) {
  if (x < 8 || x % 2 === 0) return [2, 3, 5, 7].includes(x);
  return [2, 3, 5, 7].every((base) => {
    for (let exponent = x - 1; ; exponent /= 2) {
      const value = power(base, exponent, x);
      if (value !== 1) return value === x - 1 && exponent !== x - 1;
      if (exponent % 2 === 1) return true;
    }
  });
}

describe.each(PRIMES)('arithmetic mod %i', (p) => {
  it('agrees with BigInt', () => {
    const others = edgySymbols(3000, p, 'b');
    const wrong = Array.from(edgySymbols(3000, p), (a, i) => [a, others[i]]).filter(
      ([a, b]) =>
        addMod(a, b, p) !== mod(BigInt(a) + BigInt(b), p) ||
        subMod(a, b, p) !== mod(BigInt(a) - BigInt(b), p) ||
        mulMod(a, b, p) !== mod(BigInt(a) * BigInt(b), p) ||
        mulMod(a, 0xffff_ffff - b, p) !== mod(BigInt(a) * BigInt(0xffff_ffff - b), p),
    );
    expect(wrong).toEqual([]);
  });

  it('multiplies exactly where the quotient is nearest a whole or a half', () => {
    for (const a of edgySymbols(60, p).filter(Boolean)) {
      for (const product of [1, p - 1, p >> 1, Math.ceil(p / 2)]) {
        expect(mulMod(a, mod(BigInt(product) * BigInt(power(a, p - 2, p)), p), p)).toBe(product);
      }
    }
  });

  it('raises to powers and inverts', () => {
    fc.assert(
      fc.property(fc.integer({ min: 1, max: p - 1 }), fc.maxSafeNat(), (a, e) => {
        expect(powMod(a, e, p)).toBe(power(a, e, p));
        expect(mod(BigInt(a) * BigInt(invMod(a, p)), p)).toBe(1);
      }),
      { seed: 1, numRuns: 40 },
    );
    expect(() => invMod(0, p)).toThrow(/nonzero/);
  });
});

describe("a fleet's field", () => {
  it('tells primes from squares and pseudoprimes', () => {
    for (const x of [...Array(200).keys(), 561, 2047, 46_337 ** 2, 25_326_001, ...PRIMES]) {
      expect(isPrime(x), `${x}`).toBe(provedPrime(x));
    }
  });

  it.each([1, 2, 4, 12, 97, 1000, 65_536, 100_000, 1_000_000])('has the largest prime that is 1 mod %i', (n) => {
    const p = primeFor(n);
    expect([(p - 1) % n, provedPrime(p), p < 2 ** 31]).toEqual([0, true, true]);
    for (let larger = p + n; larger < 2 ** 31; larger += n) expect(provedPrime(larger)).toBe(false);
  });

  it.each([
    [1, 2],
    [2, 3],
    [6, 7],
    [12, primeFor(12)],
    [360, primeFor(360)],
  ])('has a root of order exactly %i', (n, p) => {
    const omega = rootOfUnity(n, p);
    expect(new Set(Array.from({ length: n }, (_, i) => power(omega, i, p))).size).toBe(n);
    expect(power(omega, n, p)).toBe(1);
  });

  it('refuses a prime that has no such root', () => {
    expect(() => rootOfUnity(4, 7)).toThrow(/1 mod 4/);
  });
});

describe('random symbols', () => {
  it('drops a draw of p or more instead of reducing it', () => {
    const draws = [11, 3, 15, 12, 10, 14, 0, 0xffff_fff7];
    const symbols = new Uint32Array(4);
    randomSymbols(symbols, 11, (target) =>
      target.set(new Uint8Array(Uint32Array.from(draws.splice(0, target.length / 4)).buffer)),
    );
    expect([...symbols]).toEqual([3, 10, 0, 7]);
  });

  // Reducing with % would make the lowest third of the last field half as likely again as the rest.
  it.each([
    [2, 2],
    [3, 3],
    [11, 11],
    [1_610_612_741, 3],
  ])('is uniform mod %i', (p, bins) => {
    const symbols = new Uint32Array(60_000);
    randomSymbols(symbols, p, seededBytes('uniform'));
    const counts = new Array(bins).fill(0);
    for (const symbol of symbols) counts[Math.floor((symbol * bins) / p)]++;
    expect(counts).toHaveLength(bins);
    for (const count of counts) expect(Math.abs((count * bins) / symbols.length - 1)).toBeLessThan(0.05);
  });

  it('fills a view from the system, and nothing around it', () => {
    const all = new Uint32Array(10);
    randomSymbols(all.subarray(1, 9), 2_147_483_647, systemRandom);
    expect([all[0], all[9], new Set(all).size]).toEqual([0, 0, 9]);
  });
});
