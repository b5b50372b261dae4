/**
 * The paper's symbols, used throughout scheme/: U relays, n devices, V devices in the largest cluster, T devices that
 * may collude with one relay or with the server, and R source key symbols per input symbol.
 */
export interface Shape {
  /** How many devices each relay serves. Devices are numbered from 0, cluster after cluster. */
  clusters: number[];
  collusion: number;
}

export function dimensions({ clusters, collusion }: Shape): { U: number; V: number; T: number; n: number } {
  return {
    U: clusters.length,
    V: clusters.reduce((largest, size) => Math.max(largest, size), 0),
    T: collusion,
    n: clusters.reduce((sum, size) => sum + size, 0),
  };
}

/** With every device outside its cluster on its side, a relay can do the server's job. −1 for a single relay. */
export function maxCollusion(clusters: number[]): number {
  const { n, V } = dimensions({ clusters, collusion: 0 });
  return n - V - 1;
}

export function isFeasible({ clusters, collusion }: Shape): boolean {
  return collusion >= 0 && collusion <= maxCollusion(clusters);
}

export function hasEqualClusters({ clusters }: Shape): boolean {
  return clusters.every((size) => size === clusters[0]);
}

/** R* of the paper's Theorem 1. It is the least possible for equal clusters, and only known to suffice for others. */
export function optimalSourceKeyRate(shape: Shape): number {
  const { U, V, T, n } = dimensions(shape);
  return Math.max(V + T, Math.min(n - 1, U + T - 1));
}

export function cyclicSourceKeyRate(shape: Shape): number {
  const { U, V, T, n } = dimensions(shape);
  return Math.min(n - 1, Math.max(V + T, U + 2 * T - 1));
}

export function baselineSourceKeyRate(shape: Shape): number {
  return dimensions(shape).n - 1;
}

/** The relays' own pads hide the cluster sums, so device pads need only keep a relay from learning anything. */
export function recoverySourceKeyRate(shape: Shape): number {
  const { V, T } = dimensions(shape);
  return V + T;
}

/** How many sets of at most T devices there are, the empty one included. Exact up to 2^53, and may be Infinity. */
export function colludingSets(shape: Shape): number {
  const bits = colludingSetBits(shape);
  if (bits > 54) return 2 ** bits;
  const { n, T } = dimensions(shape);
  let [sum, binomial] = [1n, 1n];
  for (let t = 1; t <= Math.min(T, n); t++) sum += binomial = (binomial * BigInt(n - t + 1)) / BigInt(t);
  return Number(sum);
}

/** log2 of that count, which for large fleets no double can hold. */
export function colludingSetBits(shape: Shape): number {
  const { n, T } = dimensions(shape);
  let [sumBits, binomialBits] = [0, 0];
  for (let t = 1; t <= Math.min(T, n); t++) {
    binomialBits += Math.log2((n - t + 1) / t);
    sumBits = Math.max(sumBits, binomialBits) + Math.log2(1 + 2 ** -Math.abs(sumBits - binomialBits));
  }
  return sumBits;
}
