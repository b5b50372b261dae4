import { describe, expect, test } from 'vitest';
import { checkTotal, compileLayout, decodeTotal, encodeReading } from '../../protocol/channels/layout.js';
import { uniformFleet } from '../../protocol/fleet/fleet-file.js';
import { certificateFault } from '../../scheme/audit/certificate.js';
import { auditMatrix } from '../../scheme/audit/audit.js';
import { certifyDesign, chooseDesign, designMatrix, padSourceFor } from '../../scheme/designs/design.js';
import { primeFor } from '../../scheme/field/prime-field.js';
import { addInto, multiplyMatrices } from '../../scheme/kernels/kernels.js';
import { randomSymbols } from '../../scheme/field/random.js';
import { colludingSets, maxCollusion, optimalSourceKeyRate } from '../../scheme/designs/rates.js';
import { vandermondeMatrix } from '../../scheme/designs/vandermonde.js';
import {
  auditCase,
  dot,
  keyMatrix,
  members,
  mod,
  range,
  rowsOf,
  seededBytes,
  seededNumbers,
  sumRows,
} from './reference-algebra.js';

const equal = (U, V, collusion) => ({ clusters: Array(U).fill(V), collusion });
const plan = (shape, choice = 'auto', recovery = false) => chooseDesign(shape, { choice, recovery });
const size = ({ clusters }) => clusters.reduce((a, b) => a + b);
const everyCollusion = (clusters) =>
  range(size({ clusters }) - Math.max(...clusters)).map((collusion) => ({ clusters, collusion }));

const EQUAL = range(7)
  .flatMap((u) => range(5).map((v) => Array(u + 2).fill(v + 1)))
  .filter((clusters) => size({ clusters }) <= 10)
  .flatMap(everyCollusion);
const UNEQUAL = [
  [1, 2],
  [4, 1],
  [1, 1, 3],
  [3, 1, 2],
  [2, 2, 1, 1, 2],
  [1, 1, 1, 2, 1, 1, 1],
  [1, 5, 2, 1],
].flatMap(everyCollusion);

describe('rates', () => {
  test.each([
    [2, 3, 1, 4],
    [3, 2, 2, 4],
    [100, 10, 10, 109],
    [10, 100, 10, 110],
    [5, 2, 7, 9],
  ])('U=%i V=%i T=%i has the optimum %i', (U, V, T, rate) => {
    expect(optimalSourceKeyRate(equal(U, V, T))).toBe(rate);
    expect(plan(equal(U, V, T)).sourceKeyRate).toBe(rate);
  });

  test('feasibility ends at T = n − V, and with a single relay', () => {
    expect(maxCollusion([4, 4, 4])).toBe(7);
    expect(maxCollusion([1, 5, 2])).toBe(2);
    expect(() => plan(equal(3, 4, 8))).toThrow(/at most 7/);
    expect(() => plan(equal(1, 4, 0))).toThrow(/at least 2 relays/);
  });

  test('counts colluding sets', () => {
    expect(colludingSets(equal(10, 10, 3))).toBe(1 + 100 + 4950 + 161700);
    expect(colludingSets(equal(100, 10, 10)) / 2.6609e23).toBeCloseTo(1, 3);
  });
});

describe('choosing a design', () => {
  test('auto takes cyclic where it is optimal, else vandermonde', () => {
    expect(plan(equal(3, 4, 2))).toMatchObject({ name: 'cyclic', certificate: { kind: 'proof' } });
    expect(plan(equal(5, 2, 2))).toMatchObject({
      name: 'vandermonde',
      certificate: { kind: 'audit', colludingSets: 56 },
    });
  });

  test.each([equal(100, 10, 10), equal(1000, 100, 10), equal(40, 5, 33)])(
    'takes the least field that meets the bound',
    (shape) => {
      const { extensionDegree, sourceKeyRate, certificate } = plan(shape);
      const [n, R, B, p] = [size(shape), sourceKeyRate, extensionDegree, primeFor(size(shape))].map(BigInt);
      let [sets, binomial] = [1n, 1n];
      for (let t = 1n; t <= shape.collusion; t++) sets += binomial = (binomial * (n - t + 1n)) / t;
      const roots = BigInt(shape.clusters.length + 1) * sets * n * R * R;
      expect(certificate.failureBits).toBeGreaterThanOrEqual(64);
      expect(roots << BigInt(certificate.failureBits) <= p ** B).toBe(true);
      expect(roots << 64n > p ** (B - 1n)).toBe(true);
    },
  );

  test('above degree 32 auto falls back to cyclic, and vandermonde warns', () => {
    const shape = equal(1000, 10, 200);
    expect(plan(shape)).toMatchObject({
      name: 'cyclic',
      sourceKeyRate: 1399,
      warnings: [expect.stringMatching(/1,199.*200 above/)],
    });
    expect(plan(shape, 'vandermonde')).toMatchObject({
      sourceKeyRate: 1199,
      warnings: [expect.stringMatching(/take time/)],
    });
    expect(() => plan(equal(1000, 100, 5000), 'vandermonde')).toThrow(/Use cyclic keys/);
  });

  test('recovery takes cyclic keys at V + T and no others', () => {
    expect(plan(equal(100, 10, 10), 'auto', true)).toMatchObject({ name: 'cyclic', sourceKeyRate: 20 });
    for (const choice of ['vandermonde', 'baseline'])
      expect(() => plan(equal(3, 3, 1), choice, true)).toThrow(/turn recovery off/);
  });
});

describe('every small fleet', () => {
  test.each([
    ['auto', false],
    ['vandermonde', false],
    ['cyclic', false],
    ['baseline', false],
    ['cyclic', true],
  ])('gets safe %s keys (recovery %s), dealt as H·N', (choice, recovery) => {
    const random = seededBytes(choice);
    for (const shape of [...EQUAL, ...UNEQUAL]) {
      const p = primeFor(size(shape));
      const design = certifyDesign(shape, plan(shape, choice, recovery), p, random);
      const [R, matrix] = [design.sourceKeyRate, designMatrix(shape, design, p)];
      const { correct, leaks } = auditMatrix({ ...shape, prime: p, columns: R, matrix });
      expect({ shape, correct, leaks: leaks.filter(({ party }) => !recovery || party.role === 'relay') }).toEqual({
        shape,
        correct: true,
        leaks: [],
      });
      if (['auto', 'vandermonde'].includes(choice)) expect(R).toBe(optimalSourceKeyRate(shape));

      const [source, pads] = [new Uint32Array(R), new Uint32Array(size(shape))];
      randomSymbols(source, p, random);
      padSourceFor(shape, design, p).expand(source, 1, pads);
      expect([...pads]).toEqual(rowsOf(matrix, R).map((row) => dot(row, source, p)));
    }
  });

  test('leaks with one symbol fewer than the optimum, whatever the matrix', () => {
    const below = seededNumbers('converse');
    for (const shape of EQUAL) {
      const [n, R, p] = [size(shape), optimalSourceKeyRate(shape) - 1, 2147483647];
      if (R === 0) continue;
      const rows = range(n - 1).map(() => range(R).map(() => below(p)));
      const generic = Uint32Array.from([...rows.flat(), ...sumRows(rows, R, p).map((sum) => mod(-sum, p))]);
      for (const matrix of [generic, vandermondeMatrix(n, R, 2 + below(p - 2), p)]) {
        const { correct, leaks } = auditMatrix({ ...shape, prime: p, columns: R, matrix });
        expect({ shape, correct, leaks: leaks.length > 0 }).toEqual({ shape, correct: true, leaks: true });
      }
    }
  });
});

describe('certificates', () => {
  test.each([
    ['mds-but-leaks.json', 6, 3],
    ['gamma-2-repeats.json', 40, 9],
  ])('γ = 2 gives %s, and is refused', (name, n, R) => {
    const file = auditCase(name);
    expect(rowsOf(vandermondeMatrix(n, R, 2, file.prime), R)).toEqual(file.matrix);
    const design = { ...plan(file, 'vandermonde'), gamma: [2] };
    expect(certificateFault(file, design, file.prime, false)).toMatch(/fails the exhaustive audit/);
  });

  test('a γ that fails the audit is drawn again', () => {
    const [shape, p, later] = [equal(5, 8, 1), 2147483647, seededBytes('redraw')];
    let draws = 0;
    const random = (target) => (draws++ === 0 ? target.set([2, 0, 0, 0]) : later(target));
    const design = certifyDesign(shape, plan(shape, 'vandermonde'), p, random);
    expect(draws).toBe(2);
    expect(certificateFault(shape, design, p, false)).toBeNull();
  });

  test('each forged constant is named', () => {
    const [shape, p] = [equal(100, 10, 10), primeFor(1000)];
    const [bound, cyclic] = ['auto', 'cyclic'].map((choice) =>
      certifyDesign(shape, plan(shape, choice), p, seededBytes(1)),
    );
    const fault = (design, change, recovery = false) => certificateFault(shape, { ...design, ...change }, p, recovery);
    expect([fault(bound, {}), fault(cyclic, {})]).toEqual([null, null]);
    expect(fault(bound, { sourceKeyRate: 108 })).toMatch(/needs 109/);
    expect(fault(bound, { modulus: [0, 1, 0, 0, 0, 0] })).toMatch(/irreducible/);
    expect(fault(bound, { gamma: [2, 0, 0, 0, 0, 0] })).toMatch(/base field/);
    expect(fault(bound, { extensionDegree: 2, gamma: [5, 5], modulus: [1, 1] })).toMatch(/does not bound/);
    expect(fault(bound, { certificate: { kind: 'proof' } })).toMatch(/need an audit/);
    expect(fault(bound, {}, true)).toMatch(/recovery needs cyclic/);
    expect(fault(cyclic, { omega: p - 1 })).toMatch(/order 1000/);
    expect(fault(cyclic, { sourceKeyRate: 20 })).toMatch(/needs 119/);
  });
});

describe('mask, sum and decode', () => {
  function aggregate(clusters, reports, pads, p) {
    const width = reports[0].length;
    const total = new Uint32Array(width);
    for (const cluster of members(clusters)) {
      const sum = new Uint32Array(width);
      for (const i of cluster) {
        const masked = reports[i].slice();
        addInto(masked, pads.subarray(i * width, (i + 1) * width), p);
        expect(masked).not.toEqual(reports[i]);
        addInto(sum, masked, p);
      }
      addInto(total, sum, p);
    }
    return total;
  }

  test.each(['paper-example-1.json', 'paper-example-2.json'])('%s gives the sum', (name) => {
    const { prime: p, clusters, columns, matrix } = keyMatrix(auditCase(name));
    const [below, width] = [seededNumbers(name), 100];
    const inputs = range(6).map(() => Uint32Array.from(range(width), () => below(p)));
    const [source, pads] = [Uint32Array.from(range(columns * width), () => below(p)), new Uint32Array(6 * width)];
    multiplyMatrices(pads, matrix, source, 6, columns, width, p);
    expect([...aggregate(clusters, inputs, pads, p)]).toEqual(sumRows(inputs, width, p));
  });

  test('100 relays of 10 devices sum readings at rate 109', () => {
    const [shape, p, random] = [equal(100, 10, 10), primeFor(1000), seededBytes('large')];
    const channel = { type: 'number', min: 0, max: 1000, step: 1 };
    const names = ['a', 'b', 'c', 'd', 'e'];
    const { channels } = uniformFleet({
      relays: 100,
      devices: 10,
      collusion: 10,
      channels: Object.fromEntries(names.map((name) => [name, channel])),
    });
    const layout = compileLayout(channels, 1000, p);
    const [source, pads] = [new Uint32Array(109 * 6), new Uint32Array(1000 * 6)];
    randomSymbols(source, p, random);
    padSourceFor(shape, certifyDesign(shape, plan(shape), p, random), p).expand(source, 6, pads);
    const reports = range(1000).map((i) => encodeReading(layout, Object.fromEntries(names.map((name) => [name, i]))));
    const total = aggregate(shape.clusters, reports, pads, p);
    expect(checkTotal(layout, total, 1000)).toBe(true);
    expect(decodeTotal(layout, total, 1000, 10).e.sum).toBe(499_500);
  });
});
