import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { formatResult } from '../../protocol/results/result-json.js';
import { layoutOf, resultOf } from './plain-round.js';

const temp = { type: 'number', min: -40, max: 85, step: 0.1 };
const line = (x) => formatResult({ round: 1, reason: undefined, channels: { x } });

describe('number', () => {
  test('sum and mean are exact decimals', () => {
    expect(line(resultOf(temp, Array(12).fill(-3.2)))).toBe(
      '{"round":1,"channels":{"x":{"count":12,"sum":-38.4,"mean":-3.2}}}',
    );
  });

  test.each([
    [2.675, 0.01, 2.68],
    [2.665, 0.01, 2.66],
    [1.005, 0.01, 1],
    [-2.675, 0.01, -2.68],
    [0.35, 0.1, 0.4],
    [7.098000000000001, 0.001, 7.098],
    ['2.66500000000000000001', 0.01, 2.67],
    [-0.04, 0.1, 0],
  ])('%s with a step of %s counts as %s, whatever the min', (value, step, sum) => {
    for (const min of [-10, -10 - step, -273.1537]) {
      expect(resultOf({ type: 'number', min, max: 10, step }, [value]).sum).toBe(sum);
    }
  });

  test('any decimals round and sum as integers do', () => {
    const values = fc.array(fc.bigInt(-(10n ** 7n), 10n ** 7n), { minLength: 1, maxLength: 12 });
    const property = fc.property(
      values,
      fc.constantFrom(1n, 2n, 10n, 25n, 30n),
      fc.integer({ min: -30, max: 30 }),
      fc.constantFrom(12, 1e6),
      (values, step, power, devices) => {
        const rounded = (value) => {
          if (value < 0n) return -rounded(-value);
          const up = (2n * value + step) / (2n * step);
          return (2n * value + step) % (2n * step) === 0n && up % 2n === 1n ? up - 1n : up;
        };
        const sum = values.reduce((sum, value) => sum + rounded(value) * step, 0n);
        const channel = {
          type: 'number',
          min: `-10000001e${power}`,
          max: `10000001e${power}`,
          step: `${step}e${power}`,
        };
        const readings = values.map((value) => Number(`${value}e${power}`));
        expect(resultOf(channel, readings, { devices }).sum).toBe(Number(`${sum}e${power}`));
      },
    );
    fc.assert(property, { seed: 1, numRuns: 400 });
  });

  test('a 64-bit counter keeps every digit', () => {
    const result = resultOf({ type: 'number', min: 0, max: '18446744073709551615', step: 1 }, [
      '18446744073709551615',
      2n,
      2 ** 53,
    ]);
    const digits = String(2n ** 64n + 1n + 2n ** 53n);
    expect(result.exactSum).toBe(digits);
    expect(line(result)).toContain(`"sum":${digits},`);
  });

  test('tiny and huge sums print without an exponent', () => {
    expect(line(resultOf({ type: 'number', min: -1, max: 1, step: 1e-9 }, [-1e-9, -2e-9]))).toContain(
      '"sum":-0.000000003,',
    );
    expect(line(resultOf({ type: 'number', min: 0, max: 1e30, step: 1e25 }, [3e25]))).toContain(
      `"sum":3${'0'.repeat(25)},`,
    );
  });

  test('the standard deviation loses nothing to a large mean', () => {
    const values = [2, 4, 4, 4, 5, 5, 7, 9].map((value) => 1e12 + value / 10);
    const result = resultOf({ type: 'number', min: 0, max: 2e12, step: 0.1, variance: true }, values);
    expect(result).toEqual({ count: 8, sum: 8e12 + 4, mean: 1e12 + 0.5, stddev: 0.2 });
  });

  test('clipped devices are clamped and counted', () => {
    expect(resultOf({ ...temp, clip: true }, [1e300, -41, 85, 85.04])).toEqual({
      count: 4,
      sum: 215,
      mean: 53.75,
      clipped: 2,
    });
  });
});

test('booleans are counted however they are spelt', () => {
  const values = [true, 'ON', ' True', 1, '1', false, 'off', 0, '0'];
  expect(resultOf({ type: 'boolean' }, values)).toEqual({ count: 9, true: 5 });
});

test('categories are counted, even those named like a gap or like part of an object', () => {
  const channel = { type: 'category', categories: ['__proto__', 'constructor', 'unknown', 'Été', '2'], optional: true };
  const result = resultOf(channel, ['__proto__', 'unknown', 'E\u0301TE\u0301', 'été', 2, 'unavailable']);
  expect(line(result)).toContain('{"count":5,"counts":{"2":1,"__proto__":1,"constructor":0,"unknown":1,"Été":2}}');
});

describe('histogram', () => {
  test('a bucket holds its lower edge, and the last its upper edge too', () => {
    const values = [0, 0.1, 0.3, '0.29999999999999999999', 0.5, 0.6, -1];
    const result = resultOf({ type: 'histogram', min: 0, max: 0.5, buckets: 5, clip: true }, values);
    expect(result).toMatchObject({ edges: [0, 0.1, 0.2, 0.3, 0.4, 0.5], counts: [2, 1, 1, 1, 2], clipped: 2 });
  });

  test('quantiles interpolate within a bucket and skip empty ones', () => {
    const { quantiles } = resultOf({ type: 'histogram', edges: [-5, 0, 10, 20, 40] }, [1, 2, 21, 22]);
    expect(quantiles).toEqual({ p10: 2, p25: 5, p50: 10, p75: 30, p90: 36, p99: 39.6 });
  });
});

describe('vector', () => {
  const vector = { type: 'vector', length: 3, min: -1.03, max: 1, step: 0.1 };

  test('typed and plain arrays sum without float noise', () => {
    const result = resultOf(vector, [Float32Array.of(0.1, -1, 0.26), [0.2, '-1', 0], Int8Array.of(0, -1, 0)]);
    expect(line(result)).toContain('{"count":3,"sum":[0.3,-3,0.3],"mean":[0.1,-1,0.1],"roundingError":0.05}');
  });

  test('a tiny step prints in plain digits', () => {
    const result = resultOf({ ...vector, min: -1e-25, max: 1e-25, step: 1e-30 }, [[3e-30, 0, -7e-30]]);
    expect(line(result)).toContain(`"sum":[0.${'0'.repeat(29)}3,0,-0.${'0'.repeat(29)}7]`);
  });

  test.each([
    [1e3, 5, 12, 1],
    [1e4, 1e6, 12, 2],
    [1e10, 100, 12, 2],
    [1e4, 1e5, 100_000, 3],
  ])(
    'a weighted mean is exact at %d steps a unit, weights to %d and %d devices',
    (scale, maxWeight, devices, limbs) => {
      const channel = { type: 'vector', length: 70, min: -1, max: 1, step: 1 / scale, weighted: true, maxWeight };
      expect(layoutOf({ x: channel }, devices).channels[0].fields.value.limbs).toBe(limbs);
      const device = fc.record({
        steps: fc.array(fc.integer({ min: -scale, max: scale }), { minLength: 70, maxLength: 70 }),
        weight: fc.integer({ min: 1, max: maxWeight }),
      });
      const property = fc.property(fc.array(device, { minLength: 1, maxLength: 5 }), (fleet) => {
        const readings = fleet.map(({ steps, weight }) => ({ values: steps.map((count) => count / scale), weight }));
        const weight = fleet.reduce((sum, device) => sum + device.weight, 0);
        const mean = Float64Array.from(
          { length: 70 },
          (_, j) => fleet.reduce((sum, device) => sum + device.steps[j] * device.weight, 0) / (weight * scale),
        );
        expect(resultOf(channel, readings, { devices })).toEqual({
          count: fleet.length,
          weight,
          mean,
          roundingError: 0.5 / scale,
        });
      });
      fc.assert(property, { seed: 3, numRuns: 20 });
    },
  );

  test.each([0.1, 1e-10])('clipping counts devices, not elements, and clamps the weight too (step %d)', (step) => {
    const channel = { ...vector, min: -1, step, maxWeight: 2, clip: true };
    const readings = [
      { values: [9, -9, 0], weight: 1 },
      { values: [1, 1, 1], weight: 50 },
      { values: [1, 1, 0], weight: 1 },
    ];
    expect(resultOf(channel, readings)).toMatchObject({ mean: Float64Array.of(1, 0.5, 0.5), weight: 4, clipped: 2 });
  });
});

describe('optional', () => {
  const vector = { type: 'vector', length: 1, min: 0, max: 4, step: 1 };

  test('devices without a value are left out of the mean', () => {
    const values = [10, 20, 30, undefined, null, NaN, 'unavailable', 'Unknown', 'NA', ''];
    expect(resultOf({ ...temp, optional: true }, values, { collusion: 1 })).toEqual({ count: 3, sum: 60, mean: 20 });
  });

  test.each([
    [{ ...temp, variance: true, clip: true }, 99, { sum: null, mean: null, stddev: null, clipped: null }],
    [{ type: 'boolean' }, true, { true: null }],
    [{ type: 'category', categories: ['a'] }, 'a', { counts: null }],
    [{ type: 'histogram', edges: [0, 1] }, 1, { edges: [0, 1], counts: null, quantiles: null }],
    [vector, [1], { sum: null, mean: null, roundingError: 0.5 }],
    [
      { ...vector, maxWeight: 9 },
      { values: [1], weight: 2 },
      { mean: null, weight: null, roundingError: 0.5 },
    ],
  ])('figures are withheld below collusion + 2 contributors: %j', (channel, value, figures) => {
    const round = (values) => resultOf({ ...channel, optional: true }, values, { collusion: 1 });
    expect(round([value, value, null])).toEqual({ count: 2, ...figures });
    expect(round([null, null, null])).toEqual({ count: 0, ...figures });
    expect(Object.values(round([value, value, value]))).not.toContain(null);
  });
});
