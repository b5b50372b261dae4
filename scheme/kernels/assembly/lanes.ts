/** The first 64 bytes of memory are the kernels' own. */
export const SPILL: usize = 0;

/** V8 rebuilds a splat or a constant in every turn of a loop that uses it, but keeps a loaded vector in its register. */
export function pinned(vector: v128): v128 {
  v128.store(SPILL, vector, 32);
  return v128.load(SPILL, 32);
}

/** For a, b < p < 2^31, a + b − p wraps to something larger than a + b exactly when the sum needs no reduction. */
export function addLanes(a: v128, b: v128, primes: v128): v128 {
  const sum = i32x4.add(a, b);
  return i32x4.min_u(sum, i32x4.sub(sum, primes));
}

export function subtractLanes(a: v128, b: v128, primes: v128): v128 {
  const difference = i32x4.sub(a, b);
  return i32x4.min_u(difference, i32x4.add(difference, primes));
}
