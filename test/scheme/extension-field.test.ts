import { expect, test } from 'vitest';
import { drawModulus, ExtensionField, isIrreducible } from '../../scheme/field/extension-field.js';
import { extensionPadSource } from '../../scheme/designs/vandermonde-extension.js';
import {
  mod,
  polynomialProduct,
  range,
  rank,
  rowsOf,
  seededBytes,
  seededNumbers,
  sumRows,
} from './reference-algebra.js';

const P = 2147469001;

test.each([
  [2, 6, 9],
  [3, 4, 18],
  [5, 3, 40],
  [7, 2, 21],
])("mod %i, degree %i has Gauss's count of %i irreducible polynomials", (p, B, count) => {
  const moduli = range(p ** B).map((index) => range(B).map((j) => Math.floor(index / p ** j) % p));
  expect(moduli.filter((modulus) => isIrreducible(modulus, p))).toHaveLength(count);
});

test.each([1, 2, 6, 33])('multiplies and inverts in GF(p^%i)', (B) => {
  const below = seededNumbers(B);
  const field = new ExtensionField(P, drawModulus(B, P, seededBytes(B)));
  const [a, b] = range(2).map(() => Uint32Array.from(range(B), () => below(P)));
  expect([...field.multiply(a, b)]).toEqual(polynomialProduct(a, b, field.modulus, P));
  expect(polynomialProduct(a, field.inverse(a), field.modulus, P)).toEqual(range(B).map((j) => Number(j === 0)));
});

/** The paper's H over the extension field, straight from its definition: n rows of R elements. */
function paperMatrix(n, R, gamma, modulus, p) {
  const B = modulus.length;
  const one = range(B).map((j) => Number(j === 0));
  let [point, step] = [range(B).fill(0), one];
  const rows = range(n - 1).map(() => {
    const row = [one];
    while (row.length < R) row.push(polynomialProduct(row.at(-1), point, modulus, p));
    step = polynomialProduct(step, gamma, modulus, p);
    point = sumRows([point, step], B, p);
    return row;
  });
  return [
    range(R).map((k) =>
      sumRows(
        rows.map((row) => row[k]),
        B,
        p,
      ).map((sum) => mod(-sum, p)),
    ),
    ...rows,
  ];
}

// A uniform source through a linear map is uniform on its image, so equal images mean equally distributed pads.
test.each([
  { n: 8, R: 4, B: 2, p: P, copies: 1 },
  { n: 7, R: 6, B: 3, p: P, copies: 1 },
  { n: 2, R: 1, B: 3, p: P, copies: 1 },
  { n: 12, R: 5, B: 6, p: 101, copies: 1 },
  // So wide that the devices are dealt in several blocks.
  { n: 40, R: 3, B: 2, p: 1009, copies: 2000 },
])("deals exactly the span of the paper's H: %o", ({ n, R, B, p, copies }) => {
  const below = seededNumbers(n);
  const modulus = drawModulus(B, p, seededBytes(n));
  const gamma = range(B).map(() => below(p));
  const H = paperMatrix(n, R, gamma, modulus, p);
  const basis = range(B).map((j) => range(B).map((i) => Number(i === j)));
  const expected = range(R).flatMap((k) =>
    basis.map((x) => H.flatMap((row) => polynomialProduct(row[k], x, modulus, p))),
  );

  // Element e of the source is the e-th unit vector of its R·B symbols.
  const width = R * B * B * copies;
  const [source, pads] = [new Uint32Array(R * width), new Uint32Array(n * width).fill(7)];
  for (let e = 0; e < R * B; e++) source[Math.floor(e / B) * width + e * B + (e % B)] = 1;
  const padSource = extensionPadSource(n, R, Uint32Array.from(gamma), new ExtensionField(p, modulus));
  padSource.expand(source, width, pads);
  const rows = rowsOf(pads, width);
  const dealt = range(R * B).map((e) => rows.flatMap((row) => row.slice(e * B, (e + 1) * B)));

  expect(padSource.granule).toBe(B);
  expect([rank(dealt, p), rank(expected, p), rank([...dealt, ...expected], p)]).toEqual([R * B, R * B, R * B]);
  expect(rows.some((row) => row.slice(R * B * B).some(Boolean))).toBe(false);
});
