import { describe, expect, it } from 'vitest';
import { Accumulator } from '../../scheme/kernels/accumulator.js';
import * as kernels from '../../scheme/kernels/kernels.js';
import * as plain from '../../scheme/kernels/plain-kernels.js';
import { combination, firstDifference, mod, rowsOf } from '../support/bigint-field.js';
import { edgySymbols, unaligned } from '../support/seeded-symbols.js';

const P = 2_147_483_647;
const PRIMES = [2, 3, 65_537, 2_147_483_629, P];
/** Short, every tail of the SIMD loops, and one that spans slices. */
const LENGTHS = [0, 1, 17, 256, 257, 258, 259, 271, 16_389];
const CASES = PRIMES.flatMap((p) => LENGTHS.filter((length) => p === P || length < 1000).map((length) => [p, length]));

it('uses SIMD for long inputs here', () => {
  expect(kernels.kernelBackend()).toBe('simd');
});

describe.each([
  ['the chosen kernels', kernels],
  ['the typed-array kernels', plain],
])('%s', (_, kernel) => {
  it('add and subtract as BigInt does', () => {
    for (const [p, length] of CASES) {
      const [a, b] = [edgySymbols(length, p, 'a'), edgySymbols(length, p, 'b')];
      const [sum, difference] = [a.slice(), a.slice()];
      kernel.addInto(sum, b, p);
      kernel.subtractInto(difference, b, p);
      expect(firstDifference(sum, combination([1, 1], [a, b], p))).toBe(-1);
      expect(firstDifference(difference, combination([1, -1], [a, b], p))).toBe(-1);
    }
  });

  it('find one symbol out of range wherever it is', () => {
    for (const [p, length] of CASES) {
      const symbols = edgySymbols(length, p);
      expect(kernel.allBelow(unaligned(symbols), p)).toBe(true);
      for (const at of [0, 5, 10, 15, length >> 1, length - 1].filter((index) => index >= 0 && index < length)) {
        for (const bad of [p, 2 ** 31, 2 ** 32 - 1])
          expect(kernel.allBelow(unaligned(symbols.with(at, bad)), p)).toBe(false);
      }
    }
  });

  it('weigh symbols as BigInt does', () => {
    for (const [p, length] of CASES) {
      for (const symbols of [edgySymbols(length, p), new Uint32Array(length).fill(2 ** 32 - 1)]) {
        for (const first of [2, P - 3]) {
          const expected = symbols.reduce((sum, symbol, j) => sum + BigInt(first + j) * BigInt(symbol), 0n);
          expect(kernel.weightedSum(symbols, first, p)).toBe(mod(expected, p));
        }
      }
    }
  });

  it.each([
    [1, 1],
    [1, 16_391],
    [2, 130],
    [3, 101],
    [120, 17],
    [257, 70],
    [600, 1],
  ])('combine %i rows of %i as BigInt does', (terms, width) => {
    for (const p of terms * width > 5000 ? [P] : PRIMES) {
      const largest = (count) => new Uint32Array(count).fill(p - 1);
      for (const draw of [(count, seed) => edgySymbols(count, p, seed), largest]) {
        const [acc, rows, factors] = [draw(width, 'acc'), draw(terms * width, 'rows'), draw(terms, 'factors')];
        const expected = combination([1, ...factors], [acc, ...rowsOf(rows, terms)], p);
        kernel.combineInto(acc, rows, factors, p);
        expect(firstDifference(acc, expected)).toBe(-1);
      }
    }
  });

  it.each([
    [2, 3, 4],
    [9, 7, 13],
    [70, 260, 3],
    [3, 5, 3300],
  ])('multiply %i × %i by that × %i as BigInt does', (m, r, w) => {
    for (const p of m * r * w > 5000 ? [P] : PRIMES) {
      const [a, b, out] = [edgySymbols(m * r, p, 'a'), edgySymbols(r * w, p, 'b'), edgySymbols(m * w, p, 'stale')];
      kernel.multiplyMatrices(out, a, b, m, r, w, p);
      expect(
        firstDifference(
          out,
          rowsOf(a, m).flatMap((row) => [...combination(row, rowsOf(b, r), p)]),
        ),
      ).toBe(-1);
    }
  });

  describe.each([Float32Array, Float64Array])('quantise a $name', (Floats) => {
    const grid = { min: -2, step: 0.25, levels: 16, clip: false, weight: 3 };
    const LENGTH = 16_391;
    const PLACES = [0, 1, 2, 3, 8193, 16_384, LENGTH - 1];
    const quantise = (values, terms) => {
      const out = new Uint32Array(values.length);
      return { out, ...kernel.quantiseInto(out, values, { ...grid, ...terms }) };
    };
    const zerosWith = (at, value) => new Floats(LENGTH + 1).subarray(1).fill(value, at, at + 1);

    it('to the nearest level, ties to even', () => {
      const cases = [
        [-2.125, 0],
        [-2, 0],
        [-1.875, 0],
        [-1.87, 1],
        [-1.625, 2],
        [-1.375, 2],
        [-0, 8],
        [0.1, 8],
        [2, 16],
        [2.125, 16],
        [1.8, 15],
      ];
      const { out, ...outcome } = quantise(Floats.from({ length: LENGTH }, (_, j) => cases[j % cases.length][0]));
      expect(outcome).toEqual({ firstBad: -1, clipped: 0 });
      expect(
        firstDifference(
          out,
          Array.from(out, (_, j) => 3 * cases[j % cases.length][1]),
        ),
      ).toBe(-1);
    });

    it('up to the largest level', () => {
      const { out, firstBad } = quantise(new Floats(300).fill(2 ** 31), { min: 1, step: 1, levels: P, weight: 1 });
      expect([firstBad, ...new Set(out)]).toEqual([-1, P]);
    });

    // 2^30 is level 2^32 + 8, whose low 32 bits are on the grid.
    it.each([
      [2.13, 48],
      [-2.13, 0],
      [2 ** 30, 48],
      [-(2 ** 30), 0],
      [3e38, 48],
      [-3e38, 0],
    ])('stopping at %d, or clamping it', (value, clamped) => {
      for (const at of PLACES) {
        expect(quantise(zerosWith(at, value)).firstBad).toBe(at);
        const { out, ...outcome } = quantise(zerosWith(at, value), { clip: true });
        expect(outcome).toEqual({ firstBad: -1, clipped: 1 });
        expect(firstDifference(out, new Uint32Array(LENGTH).fill(24).with(at, clamped))).toBe(-1);
      }
    });

    it.each([NaN, Infinity, -Infinity])('never clamping %d', (value) => {
      for (const at of PLACES) expect(quantise(zerosWith(at, value), { clip: true }).firstBad).toBe(at);
    });

    it('counting every clamped value', () => {
      expect(quantise(new Floats(LENGTH).fill(9), { clip: true }).clipped).toBe(LENGTH);
    });
  });
});

it('rounds alike on both paths next to the ties of a step that doubles cannot hold', () => {
  const grid = { min: -1, step: 0.001, levels: 2000, clip: true, weight: 1 };
  const values = Float64Array.from({ length: 4100 }, (_, j) => (j - 2050) / 2000);
  const [fast, slow] = [new Uint32Array(4100), new Uint32Array(4100)];
  expect(kernels.quantiseInto(fast, values, grid)).toEqual(plain.quantiseInto(slow, values, grid));
  expect(firstDifference(fast, slow)).toBe(-1);
});

it('refuses arrays of the wrong size', () => {
  const [three, four] = [new Uint32Array(3), new Uint32Array(4)];
  expect(() => kernels.addInto(three, four, P)).toThrow(RangeError);
  expect(() => kernels.subtractInto(four, three, P)).toThrow(RangeError);
  expect(() => kernels.combineInto(three, four, Uint32Array.of(1), P)).toThrow(RangeError);
  expect(() => kernels.multiplyMatrices(four, four, three, 2, 2, 2, P)).toThrow(RangeError);
  expect(kernels.allBelow(new Uint8Array(7), P)).toBe(false);
});

describe.each([17, 2051, 33_003])('an accumulator of %i symbols', (length) => {
  const reports = ['a', 'b', 'c'].map((seed) => edgySymbols(length, P, seed));

  it('sums whole and chunked reports', () => {
    const sum = new Accumulator(length, P);
    const live = sum.symbols();
    [length, 16_000, 1001].forEach((step, i) => {
      for (let at = 0; at < length; at += step)
        expect(sum.addBytes(at, unaligned(reports[i].subarray(at, at + step)))).toBe(true);
    });
    expect(firstDifference(live, combination([1, 1, 1], reports, P))).toBe(-1);
  });

  it('is unchanged by a report with one bad symbol or a broken last one', () => {
    const sum = new Accumulator(length, P);
    sum.addBytes(0, unaligned(reports[0]));
    for (const at of [0, 4, 9, 14, 16, length >> 1, length - 1]) {
      for (const bad of [P, 2 ** 32 - 1]) expect(sum.addBytes(0, unaligned(reports[1].with(at, bad)))).toBe(false);
    }
    expect(sum.addBytes(0, unaligned(reports[1]).subarray(0, -1))).toBe(false);
    expect(firstDifference(sum.symbols(), reports[0])).toBe(-1);
  });

  it('refuses bytes that fall outside it', () => {
    const sum = new Accumulator(length, P);
    for (const offset of [-1, 0.5, length - 1])
      expect(() => sum.addBytes(offset, new Uint8Array(8))).toThrow(RangeError);
  });

  it('shares nothing with another, even one that reuses its memory', () => {
    const first = new Accumulator(length, P);
    first.addBytes(0, unaligned(reports[0]));
    const stale = first.symbols();
    first.release();
    first.release();
    const [second, third] = [new Accumulator(length, P), new Accumulator(length, P)];
    second.addBytes(0, unaligned(reports[1]));
    expect(Boolean(stale[0] || stale[1] || stale[2] || stale[3])).toBe(false);
    stale[0] = 5;
    expect(firstDifference(second.symbols(), reports[1])).toBe(-1);
    expect(third.symbols().some(Boolean)).toBe(false);
    expect(() => first.addBytes(0, new Uint8Array(4))).toThrow(/released/);
  });
});
