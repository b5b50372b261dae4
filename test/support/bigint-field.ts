// Arithmetic mod p in BigInt, sharing nothing with scheme/, for expected values.

export function mod(value: bigint, p: number) {
  return Number(((value % BigInt(p)) + BigInt(p)) % BigInt(p));
}

export function power(base: number, exponent: number, p: number) {
  let result = 1n;
  for (const bit of exponent.toString(2)) result = (result * result * (bit === '1' ? BigInt(base) : 1n)) % BigInt(p);
  return Number(result);
}

/** Σ factors[j] · rows[j], column by column. */
export function combination(factors: ArrayLike<number>, rows: ArrayLike<number>[], p: number) {
  const big = Array.from(factors, BigInt);
  return Uint32Array.from(rows[0], (_, i) =>
    mod(
      big.reduce((sum, factor, j) => sum + factor * BigInt(rows[j][i]), 0n),
      p,
    ),
  );
}

/** The secrets behind shares held at `points`, by Lagrange's formula at 0. */
export function secretsOf(points: number[], shares: ArrayLike<number>[], p: number) {
  const weight = (own: number) =>
    points
      .filter((other) => other !== own)
      .reduce(
        (product, other) =>
          mod(BigInt(product) * BigInt(other) * BigInt(power(mod(BigInt(other - own), p), p - 2, p)), p),
        1,
      );
  return combination(points.map(weight), shares, p);
}

export function rankOf(matrix: ArrayLike<number>[], p: number) {
  let rows = matrix.map((row) => Array.from(row));
  let rank = 0;
  for (let column = 0; column < matrix[0].length && rows.length > 0; column++) {
    const pivot = rows.find((row) => row[column] !== 0);
    if (!pivot) continue;
    rank++;
    rows = rows
      .filter((row) => row !== pivot)
      .map((row) => Array.from(combination([pivot[column], p - row[column]], [row, pivot], p)));
  }
  return rank;
}

export function rowsOf(matrix: Uint32Array, count: number) {
  const width = matrix.length / count;
  return Array.from({ length: count }, (_, i) => matrix.subarray(i * width, (i + 1) * width));
}

export function subsets<T>(items: T[], size: number): T[][] {
  if (size === 0) return [[]];
  return items.flatMap((item, i) => subsets(items.slice(i + 1), size - 1).map((rest) => [item, ...rest]));
}

/** −1 when two arrays are equal. On long arrays this is far quicker than `toEqual`, and its failure is readable. */
export function firstDifference(actual: ArrayLike<number>, expected: ArrayLike<number>) {
  for (let i = 0; i < Math.max(actual.length, expected.length); i++) if (actual[i] !== expected[i]) return i;
  return -1;
}
