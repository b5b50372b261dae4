import { describe, expect, it } from 'vitest';
import { baselineMatrix, baselinePadSource } from '../../scheme/designs/baseline.js';
import { cyclicMatrix, cyclicPadSource, cyclicRowSum } from '../../scheme/designs/cyclic.js';
import { primeFor, rootOfUnity } from '../../scheme/field/prime-field.js';
import { multiplyMatrices } from '../../scheme/kernels/kernels.js';
import { planStages } from '../../scheme/designs/transform.js';
import { combination, firstDifference, mod, power, rowsOf } from '../support/bigint-field.js';
import { edgySymbols } from '../support/seeded-symbols.js';

function field(n) {
  const p = primeFor(n);
  return { p, omega: rootOfUnity(n, p) };
}

function cyclicRow(i, R, { p, omega }) {
  const point = BigInt(power(omega, i, p));
  let entry = 1;
  return Array.from({ length: R }, () => (entry = mod(BigInt(entry) * point, p)));
}

function expand(padSource, source, n, width, p) {
  const pads = edgySymbols(n * width, p, 'stale');
  padSource.expand(source, width, pads);
  return pads;
}

describe('cyclic pads', () => {
  it.each([
    [2, 1, 3],
    [12, 6, 5],
    [60, 59, 3],
    [97, 40, 9],
    [360, 50, 1],
    [360, 50, 3],
  ])('are H·N for n = %i, R = %i and %i columns', (n, R, width) => {
    const { p, omega } = field(n);
    const H = Array.from({ length: n }, (_, i) => cyclicRow(i, R, { p, omega }));
    const source = edgySymbols(R * width, p);
    expect(firstDifference(cyclicMatrix(n, R, omega, p), H.flat())).toBe(-1);
    const pads = expand(cyclicPadSource(n, R, omega, p), source, n, width, p);
    expect(
      firstDifference(
        pads,
        H.flatMap((row) => [...combination(row, rowsOf(source, R), p)]),
      ),
    ).toBe(-1);
  });

  it('equal the direct product for every small fleet and for several stages, call after call', () => {
    const small = Array.from({ length: 35 }, (_, i) => i + 2).flatMap((n) => [1, n >> 1, n - 1].map((R) => [n, R]));
    const large = [
      [256, 255],
      [1000, 110],
      [1001, 500],
      [1018, 60],
      [2310, 77],
    ];
    for (const [n, R] of [...small, ...large]) {
      const { p, omega } = field(n);
      const [padSource, H] = [cyclicPadSource(n, R, omega, p), cyclicMatrix(n, R, omega, p)];
      for (const width of [1, 141, 3]) {
        const [source, direct] = [edgySymbols(R * width, p), new Uint32Array(n * width)];
        multiplyMatrices(direct, H, source, n, R, width, p);
        expect(firstDifference(expand(padSource, source, n, width, p), direct), `${n} ${R} ${width}`).toBe(-1);
      }
    }
  });

  it('take the transform only where it saves work', () => {
    expect(planStages(12, 6)).toHaveLength(1);
    expect(planStages(997, 110)).toHaveLength(1);
    expect(planStages(1000, 110).length).toBeGreaterThan(2);
  });

  it('are refused where they would repeat or fail to cancel', () => {
    const { p, omega } = field(12);
    expect(() => cyclicPadSource(12, 12, omega, p)).toThrow(/rate/);
    expect(() => cyclicPadSource(12, 6, power(omega, 2, p), p)).toThrow(/order 12/);
  });
});

describe("a roster's row sum", () => {
  const expectRowSum = (included, R, terms, H) => {
    const expected = combination(included, H, terms.p);
    expect(firstDifference(cyclicRowSum(included, R, terms.omega, terms.p), expected), included.join('')).toBe(-1);
  };

  it.each([1, 3, 7])('is right for every roster of 8 devices at R = %i', (R) => {
    const terms = field(8);
    const H = Array.from({ length: 8 }, (_, i) => cyclicRow(i, R, terms));
    for (let set = 0; set < 256; set++)
      expectRowSum(
        Uint8Array.from(H, (_, i) => (set >> i) & 1),
        R,
        terms,
        H,
      );
  });

  it.each([
    [211, 30],
    [600, 110],
    [512, 9],
  ])('is right among %i devices at R = %i', (n, R) => {
    const terms = field(n);
    const H = Array.from({ length: n }, (_, i) => cyclicRow(i, R, terms));
    const draws = edgySymbols(n, 101);
    for (const keep of [
      (i) => i !== 5,
      (i) => i >= n / 3,
      (i) => draws[i] > 90,
      (i) => draws[i] > 1,
      (i) => draws[i] > 0,
    ]) {
      expectRowSum(
        Uint8Array.from(H, (_, i) => Number(keep(i))),
        R,
        terms,
        H,
      );
    }
  });
});

it("gives the paper's baseline: each device a source symbol, and the last minus their sum", () => {
  expect([...baselineMatrix(3, 11)]).toEqual([1, 0, 0, 1, 10, 10]);
  expect([...expand(baselinePadSource(3, 11), Uint32Array.of(1, 0, 7, 0), 3, 2, 11)]).toEqual([1, 0, 7, 0, 3, 0]);
});
