// Arithmetic in GF(p) for any prime below 2^31. A symbol is an integer in 0 … p − 1.
import { HushsumError } from '../error.js';

/** Below this bound the sum of two symbols fits 32 bits, and their difference fits a signed 32-bit integer. */
const PRIME_BOUND = 2 ** 31;

export function addMod(a: number, b: number, p: number): number {
  const excess = (a - p + b) | 0;
  return (excess + ((excess >> 31) & p)) | 0;
}

export function subMod(a: number, b: number, p: number): number {
  const difference = (a - b) | 0;
  return (difference + ((difference >> 31) & p)) | 0;
}

/**
 * One factor must be a symbol; the other may be any 32-bit unsigned integer. Doubles then give the quotient to within
 * 2^−19, so the remainder about the nearest multiple of p fits a signed 32-bit integer, where `imul` is exact.
 */
export function mulMod(a: number, b: number, p: number): number {
  const rest = (Math.imul(a, b) - Math.imul((a * b) / p + 0.5, p)) | 0;
  return (rest + ((rest >> 31) & p)) | 0;
}

export function powMod(a: number, e: number, p: number): number {
  let power = 1;
  for (let base = a % p, rest = e; rest > 0; rest = Math.floor(rest / 2), base = mulMod(base, base, p)) {
    if (rest % 2 === 1) power = mulMod(power, base, p);
  }
  return power;
}

export function invMod(a: number, p: number): number {
  if (a % p === 0) throw new RangeError(`expected a nonzero symbol to invert mod ${p}, got 0`);
  return powMod(a, p - 2, p);
}

/** base^0 … base^(count − 1). */
export function powersOf(base: number, count: number, p: number): Uint32Array {
  const powers = new Uint32Array(count);
  for (let i = 0, power = 1; i < count; i++, power = mulMod(power, base, p)) powers[i] = power;
  return powers;
}

/** Trial division: at most 23,170 steps below 2^31. */
export function isPrime(x: number): boolean {
  if (!Number.isSafeInteger(x) || x < 2) return false;
  if (x % 2 === 0) return x === 2;
  for (let divisor = 3; divisor * divisor <= x; divisor += 2) if (x % divisor === 0) return false;
  return true;
}

/** Every divisor of n, in ascending order. */
export function divisorsOf(n: number): number[] {
  const small: number[] = [];
  const large: number[] = [];
  for (let divisor = 1; divisor * divisor <= n; divisor++) {
    if (n % divisor !== 0) continue;
    small.push(divisor);
    if (divisor * divisor !== n) large.unshift(n / divisor);
  }
  return [...small, ...large];
}

/** The largest prime below 2^31 with p ≡ 1 (mod n), so that the field has a root of unity of order n. */
export function primeFor(n: number): number {
  if (!Number.isInteger(n) || n < 1) throw new RangeError(`expected a positive number of devices, got ${n}`);
  for (let p = Math.floor((PRIME_BOUND - 2) / n) * n + 1; p > 1; p -= n) if (isPrime(p)) return p;
  throw new HushsumError(
    `No prime below 2^31 suits a fleet of exactly ${n} devices. Add or remove a device.`,
    'bad-fleet',
  );
}

export function hasOrder(omega: number, n: number, p: number): boolean {
  return divisorsOf(n).every((divisor) => (powMod(omega, divisor, p) === 1) === (divisor === n));
}

/** The first of 1^((p−1)/n), 2^((p−1)/n), … whose order is exactly n. */
export function rootOfUnity(n: number, p: number): number {
  if ((p - 1) % n === 0) {
    for (let base = 1; base < p; base++) {
      const omega = powMod(base, (p - 1) / n, p);
      if (hasOrder(omega, n, p)) return omega;
    }
  }
  throw new RangeError(`expected a prime that is 1 mod ${n}, got ${p}`);
}
