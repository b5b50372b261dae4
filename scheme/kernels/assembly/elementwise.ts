// Symbol-by-symbol work, four at a time. Arguments are addresses in the instance's memory and counts of symbols.
import { addLanes, pinned, subtractLanes } from './lanes';

export function add(acc: usize, x: usize, count: u32, p: u32): void {
  const primes = pinned(i32x4.splat(p));
  const end = x + 4 * count;
  for (; x + 32 <= end; x += 32, acc += 32) {
    v128.store(acc, addLanes(v128.load(acc), v128.load(x), primes));
    v128.store(acc, addLanes(v128.load(acc, 16), v128.load(x, 16), primes), 16);
  }
  for (; x < end; x += 4, acc += 4) {
    const sum = load<u32>(acc) + load<u32>(x);
    store<u32>(acc, min(sum, sum - p));
  }
}

export function subtract(acc: usize, x: usize, count: u32, p: u32): void {
  const primes = pinned(i32x4.splat(p));
  const end = x + 4 * count;
  for (; x + 16 <= end; x += 16, acc += 16) v128.store(acc, subtractLanes(v128.load(acc), v128.load(x), primes));
  for (; x < end; x += 4, acc += 4) {
    const difference = load<u32>(acc) - load<u32>(x);
    store<u32>(acc, min(difference, difference + p));
  }
}

export function allBelow(x: usize, count: u32, p: u32): bool {
  const end = x + 4 * count;
  let largest = i32x4.splat(0);
  for (; x + 64 <= end; x += 64) {
    const first = i32x4.max_u(v128.load(x), v128.load(x, 16));
    const second = i32x4.max_u(v128.load(x, 32), v128.load(x, 48));
    largest = i32x4.max_u(largest, i32x4.max_u(first, second));
  }
  for (; x < end; x += 4) if (load<u32>(x) >= p) return false;
  return i32x4.all_true(i32x4.lt_u(largest, i32x4.splat(p)));
}

/** Adds `x` if all of it is below p. One pass does both; on a bad symbol, what was already added is taken out again. */
export function addChecked(acc: usize, x: usize, count: u32, p: u32): bool {
  const primes = pinned(i32x4.splat(p));
  const largest = pinned(i32x4.splat(p - 1));
  let done: u32 = 0;
  for (; done + 16 <= count; done += 16) {
    const from = x + 4 * done;
    const to = acc + 4 * done;
    const a = v128.load(from);
    const b = v128.load(from, 16);
    const c = v128.load(from, 32);
    const d = v128.load(from, 48);
    const found = i32x4.max_u(i32x4.max_u(a, b), i32x4.max_u(c, d));
    if (v128.any_true(v128.xor(i32x4.max_u(found, largest), largest))) break;
    v128.store(to, addLanes(v128.load(to), a, primes));
    v128.store(to, addLanes(v128.load(to, 16), b, primes), 16);
    v128.store(to, addLanes(v128.load(to, 32), c, primes), 32);
    v128.store(to, addLanes(v128.load(to, 48), d, primes), 48);
  }
  const sound = allBelow(x + 4 * done, count - done, p);
  if (sound) add(acc + 4 * done, x + 4 * done, count - done, p);
  else subtract(acc, x, done, p);
  return sound;
}

function sumOfLanes(pair: v128): u64 {
  return <u64>i64x2.extract_lane(pair, 0) + <u64>i64x2.extract_lane(pair, 1);
}

/**
 * Σ (weight + j)·x_j mod p, for weight < p and at most 2^16 symbols, where Σ j·x_j fits 64 bits.
 * It needs no products: adding up the running sums counts the g-th of G groups of four G − g times.
 */
export function weightedSum(x: usize, count: u32, weight: u32, p: u32): u32 {
  const groups = count >> 2;
  const lowWords = pinned(i64x2.splat(0xffffffff));
  let even = i64x2.splat(0);
  let odd = even;
  let running = even;
  for (const end = x + 16 * groups; x < end; x += 16) {
    const symbols = v128.load(x);
    even = i64x2.add(even, v128.and(symbols, lowWords));
    odd = i64x2.add(odd, i64x2.shr_u(symbols, 32));
    running = i64x2.add(running, i64x2.add(even, odd));
  }
  let sum = sumOfLanes(even) + sumOfLanes(odd);
  const withinGroups = sumOfLanes(odd) + 2 * <u64>i64x2.extract_lane(i64x2.add(even, odd), 1);
  let moment = 4 * (sum * groups - sumOfLanes(running)) + withinGroups;
  for (let j: u32 = 4 * groups; j < count; j++, x += 4) {
    sum += load<u32>(x);
    moment += <u64>j * load<u32>(x);
  }
  return <u32>(((sum % p) * weight + (moment % p)) % p);
}
