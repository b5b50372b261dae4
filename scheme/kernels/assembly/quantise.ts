// The same IEEE operations in the same order as the typed-array kernel, so every level is the same.
import { pinned } from './lanes';

/** 1.5 · 2^52. Adding it rounds to an integer, ties to even, and leaves that integer in the double's low bits. */
const ROUNDER: f64 = 6755399441055744.0;

let clipped: u32 = 0;

/** How many values the last call clamped. */
export function clippedCount(): u32 {
  return clipped;
}

/** Returns the index of the first bad value, or −1. */
function quantise<T>(
  out: usize,
  values: usize,
  count: i32,
  min: f64,
  step: f64,
  levels: u32,
  clip: bool,
  weight: u32,
): i32 {
  const mins = pinned(f64x2.splat(min));
  const steps = pinned(f64x2.splat(step));
  const rounders = pinned(f64x2.splat(ROUNDER));
  const rounderTops = pinned(i32x4.splat(<i32>(reinterpret<u64>(ROUNDER) >> 32)));
  const tops = pinned(i32x4.splat(levels));
  const weights = pinned(i32x4.splat(weight));
  clipped = 0;

  for (let j = 0; j < count;) {
    for (; j + 4 <= count; j += 4) {
      const at = values + j * sizeof<T>();
      let first = sizeof<T>() == 4 ? f64x2.promote_low_f32x4(v128.load64_zero(at)) : v128.load(at);
      let second = sizeof<T>() == 4 ? f64x2.promote_low_f32x4(v128.load64_zero(at, 8)) : v128.load(at, 16);
      first = f64x2.add(f64x2.div(f64x2.sub(first, mins), steps), rounders);
      second = f64x2.add(f64x2.div(f64x2.sub(second, mins), steps), rounders);
      const low = v128.shuffle<i32>(first, second, 0, 2, 4, 6);
      const high = v128.shuffle<i32>(first, second, 1, 3, 5, 7);
      // The high word changes for a level below 0 or from 2^32 up, and for anything that is not finite.
      if (v128.any_true(v128.or(v128.xor(high, rounderTops), v128.xor(i32x4.min_u(low, tops), low)))) break;
      v128.store(out + 4 * j, i32x4.mul(low, weights));
    }
    // The four with a value off the grid among them, or the last few.
    for (const end = j + 4 < count ? j + 4 : count; j < end; j++) {
      const value = <f64>load<T>(values + j * sizeof<T>());
      let level = (value - min) / step + ROUNDER - ROUNDER;
      if (!(level >= 0 && level <= <f64>levels)) {
        if (!clip || !isFinite(value)) return j;
        level = level < 0 ? 0 : <f64>levels;
        clipped++;
      }
      store<u32>(out + 4 * j, weight * <u32>level);
    }
  }
  return -1;
}

export function quantise32(
  out: usize,
  values: usize,
  count: i32,
  min: f64,
  step: f64,
  levels: u32,
  clip: bool,
  weight: u32,
): i32 {
  return quantise<f32>(out, values, count, min, step, levels, clip, weight);
}

export function quantise64(
  out: usize,
  values: usize,
  count: i32,
  min: f64,
  step: f64,
  levels: u32,
  clip: bool,
  weight: u32,
): i32 {
  return quantise<f64>(out, values, count, min, step, levels, clip, weight);
}
