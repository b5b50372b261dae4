import { expect, it } from 'vitest';
import { interpolationWeights, shamirSharer } from '../../scheme/designs/sharing.js';
import { combination, mod, rankOf, rowsOf, secretsOf, subsets } from '../support/bigint-field.js';
import { edgySymbols, seededBytes } from '../support/seeded-symbols.js';

const P = 2_147_483_647;

it.each([7, P])('interpolates a polynomial anywhere mod %i', (p) => {
  const f = (x) => mod(BigInt(p - 1) * BigInt(x) ** 2n + 5n * BigInt(x) + 3n, p);
  const points = [5, 1, 3];
  for (const at of [0, 2, 3, 6]) {
    expect(
      combination(
        interpolationWeights(points, at, p),
        points.map((x) => [f(x)]),
        p,
      )[0],
    ).toBe(f(at));
  }
});

it('refuses points that coincide, and a field with no room for the relays', () => {
  expect(() => interpolationWeights([1, 8], 0, 7)).toThrow(/differ/);
  expect(() => shamirSharer(7, 4, 7)).toThrow(RangeError);
  expect(() => shamirSharer(3, 4, P)).toThrow(RangeError);
});

it.each([
  [2, 2],
  [3, 2],
  [5, 3],
  [6, 6],
])('among %i relays, any %i rebuild the secrets and fewer are independent of them', (relays, k) => {
  const secrets = edgySymbols(41, P);
  const matrix = new Uint32Array((relays + 1) * secrets.length);
  matrix.set(secrets);
  shamirSharer(relays, k, P)(matrix, seededBytes('shares'));
  const rows = rowsOf(matrix, relays + 1);
  const points = Array.from({ length: relays }, (_, u) => u + 1);
  expect(rows[0]).toEqual(secrets);
  for (const group of subsets(points, k))
    expect(
      secretsOf(
        group,
        group.map((x) => rows[x]),
        P,
      ),
    ).toEqual(secrets);
  const constant = secrets.map(() => 1);
  for (const group of subsets(points, k - 1))
    expect(rankOf([constant, secrets, ...group.map((x) => rows[x])], P)).toBe(k + 1);
});
