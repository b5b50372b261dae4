// BigInt arithmetic that shares no code with scheme/, for expected values.
import { createCipheriv, createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';

export const mod = (a, p) => Number(((BigInt(a) % BigInt(p)) + BigInt(p)) % BigInt(p));
const times = (a, b, p) => mod(BigInt(a) * BigInt(b), p);
export const dot = (a, b, p) =>
  mod(
    [...a].reduce((sum, x, i) => sum + BigInt(x) * BigInt(b[i]), 0n),
    p,
  );
export const range = (count) => Array.from({ length: count }, (_, i) => i);
export const sumRows = (rows, width, p) => range(width).map((j) => rows.reduce((sum, row) => (sum + row[j]) % p, 0));
export const rowsOf = (matrix, width) =>
  range(matrix.length / width).map((i) => [...matrix.slice(i * width, (i + 1) * width)]);

/** Elimination without division. */
export function rank(rows, p) {
  const product = p < 2 ** 26 ? (a, b) => (a * b) % p : (a, b) => times(a, b, p);
  let left = rows;
  let found = 0;
  while ((left = left.filter((row) => row.some(Boolean))).length > 0) {
    const [top, ...rest] = left;
    const at = top.findIndex(Boolean);
    left = rest.map((row) =>
      row[at] === 0 ? row : row.map((x, j) => (product(x, top[at]) - product(top[j], row[at]) + p) % p),
    );
    found++;
  }
  return found;
}

export function subsets(items, most) {
  if (most === 0 || items.length === 0) return [[]];
  const [first, ...rest] = items;
  return [...subsets(rest, most), ...subsets(rest, most - 1).map((set) => [first, ...set])];
}

/** The devices of each cluster. */
export function members(clusters) {
  let next = 0;
  return clusters.map((size) => range(size).map(() => next++));
}

/** Schoolbook product in GF(p)[x] / (x^B + modulus). */
export function polynomialProduct(a, b, modulus, p) {
  const B = modulus.length;
  const product = range(2 * B - 1).map((d) =>
    dot(
      a,
      range(B).map((i) => b[d - i] ?? 0),
      p,
    ),
  );
  for (let d = 2 * B - 2; d >= B; d--) {
    for (let j = 0; j < B; j++) product[d - B + j] = mod(product[d - B + j] - times(product[d], modulus[j], p), p);
  }
  return product.slice(0, B);
}

export function seededBytes(seed) {
  const stream = createCipheriv('aes-256-ctr', createHash('sha256').update(String(seed)).digest(), Buffer.alloc(16));
  return (target) => target.set(stream.update(Buffer.alloc(target.length)));
}

/** Whole numbers below a bound, near enough to uniform for choosing test cases. */
export function seededNumbers(seed) {
  const random = seededBytes(seed);
  const bytes = Buffer.alloc(6);
  return (bound) => (random(bytes), bytes.readUIntLE(0, 6) % bound);
}

export const AUDIT_CASES = new URL('../fixtures/audit-cases/', import.meta.url);
export const auditCase = (name) => JSON.parse(readFileSync(new URL(name, AUDIT_CASES), 'utf8'));

export function keyMatrix({ prime, clusters, collusion, matrix }) {
  return { prime, clusters, collusion, columns: matrix[0].length, matrix: Uint32Array.from(matrix.flat()) };
}
