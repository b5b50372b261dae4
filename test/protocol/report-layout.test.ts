import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { ReadingError, readingOf } from '../../protocol/channels/index.js';
import { checkTotal, compileLayout, decodeTotal, describeSums, encodeReading } from '../../protocol/channels/layout.js';
import { uniformFleet } from '../../protocol/fleet/fleet-file.js';
import { formatResult } from '../../protocol/results/result-json.js';
import { layoutOf, resultOf, totalOf } from './plain-round.js';

const temp = { type: 'number', min: -40, max: 85, step: 0.1 };
const whole = { type: 'number', min: 0, max: 1000, step: 1 };
const vector = { type: 'vector', length: 2, min: 0, max: 1, step: 0.1 };

test('a report is presence, limbs, squares, the clip flag and the check symbol, in that order', () => {
  // 4 devices mod 101 leave 25 to a symbol, so limbs are base 16: 100 = 4 + 6·16 and 10,000 = 0x2710.
  const layout = layoutOf({ x: { ...whole, max: 100, optional: true, variance: true, clip: true } }, 4, 101);
  const check = (1 + 2 * 1 + 3 * 4 + 4 * 6 + 5 * 0 + 6 * 1 + 7 * 7 + 8 * 2 + 9 * 1) % 101;
  expect([...encodeReading(layout, { x: 500 })]).toEqual([1, 4, 6, 0, 1, 7, 2, 1, check]);
  expect([...encodeReading(layout, {})]).toEqual([0, 0, 0, 0, 0, 0, 0, 0, 1]);
});

test.each([{ max: '1000' }, { min: '-1000' }, { step: '0.01' }])(
  'a channel that a program edits to %o after the check gets room for its new range (invariant 5)',
  (edit) => {
    const { channels } = uniformFleet({ relays: 2, devices: 1, collusion: 0, channels: { x: { ...whole, max: 10 } } });
    Object.assign(channels[0], edit);
    const layout = compileLayout(channels, 4, 101);
    const x = Number(channels[0].max);
    expect(decodeTotal(layout, totalOf(layout, [{ x }], 4), 4, 0).x.sum).toBe(4 * x);
  },
);

describe('the check symbol (invariant 4)', () => {
  const layout = layoutOf({ temp, on: { type: 'boolean' } });
  const total = totalOf(layout, [
    { temp: 1, on: 1 },
    { temp: 2, on: 0 },
    { temp: 3, on: 1 },
  ]);

  test('holds only for the number of reports that were added', () => {
    expect([2, 3, 4].map((devices) => checkTotal(layout, total, devices))).toEqual([false, true, false]);
  });

  test('fails when any one symbol changes, two swap or one is cut off', () => {
    const property = fc.property(fc.nat(2), fc.integer({ min: 1, max: layout.prime - 1 }), (index, error) => {
      return !checkTotal(layout, total.with(index, (total[index] + error) % layout.prime), 3);
    });
    fc.assert(property, { seed: 1 });
    expect(checkTotal(layout, Uint32Array.of(total[1], total[0], total[2]), 3)).toBe(false);
    expect(checkTotal(layout, total.subarray(1), 3)).toBe(false);
  });
});

describe('overflow (invariant 5)', () => {
  test('in a small field, no value gives a symbol that the whole fleet could wrap', () => {
    for (const devices of [2, 3, 7, 25, 50, 100]) {
      for (let max = 1; max <= 70; max++) {
        const layout = layoutOf({ x: { ...whole, max, variance: true } }, devices, 101);
        let largest = 0;
        for (let x = 0; x <= max; x++) largest = Math.max(largest, ...encodeReading(layout, { x }).subarray(0, -1));
        expect(largest * devices).toBeLessThan(101);
      }
    }
  });

  test.each([2147, 2148, 2 ** 22 - 1, 2 ** 32])('a million devices at %d sum exactly', (max) => {
    const result = resultOf({ ...whole, max, variance: true }, [max], { devices: 1e6, copies: 1e6 });
    expect(result).toEqual({ count: 1e6, sum: max * 1e6, mean: max, stddev: 0 });
  });

  test('what cannot be kept exact is refused', () => {
    expect(() => layoutOf({ temp }, 101, 101)).toThrow('overflows');
    expect(() => layoutOf({ x: { ...whole, max: 1e20 } })).toThrow(/could overflow.*larger step/);
    expect(() => layoutOf({ x: { ...vector, step: 1e-6, maxWeight: 1e6 } }, 1e4)).toThrow(
      /could overflow.*lower maxWeight/,
    );
    expect(() => layoutOf({ x: { ...vector, length: 2 ** 24, step: 1e-10 } })).toThrow('Shorten the vectors');
  });
});

test('every sum the server learns is listed, with its warnings', () => {
  const layout = layoutOf({ a: { ...temp, optional: true, clip: true }, b: { ...whole, max: 1e6, variance: true } });
  expect(describeSums(layout)).toEqual([
    { channel: 'a', sum: 'count of devices with a value', symbols: 1, warning: expect.stringContaining('honesty') },
    { channel: 'a', sum: 'sum of the values', symbols: 1, roundingError: 0.05 },
    { channel: 'a', sum: 'count of devices that were clipped', symbols: 1 },
    { channel: 'b', sum: 'sum of the values', symbols: 1, roundingError: 0.5 },
    { channel: 'b', sum: 'sum of the squared values', symbols: 2, warning: expect.stringContaining("each limb's sum") },
  ]);
  expect(layout.symbols).toBe(7);
});

describe('readings', () => {
  test('values are found under dotted names and along source paths', () => {
    const layout = layoutOf({
      'PM2.5': whole,
      power: { ...whole, source: 'ENERGY.Power.1' },
      dust: { ...whole, source: 'SDS0X1.PM2.5' },
      coarse: { ...whole, source: ['SDS0X1', 'PM10'] },
    });
    const tasmota = {
      Time: 'now',
      'PM2.5': ' 1 ',
      ENERGY: { Power: [9, 2] },
      SDS0X1: { 'PM2.5': 3, PM10: '4e0' },
      power: 9,
    };
    const byName = readingOf(layout.channels, { 'PM2.5': 1, power: 2, dust: 3, coarse: 4 });
    for (const reading of [tasmota, byName])
      expect([...encodeReading(layout, reading).subarray(0, -1)]).toEqual([1, 2, 3, 4]);
    expect(() => encodeReading(layout, { ...tasmota, ENERGY: 5 })).toThrow('"power" has no value at "ENERGY.Power.1"');
  });

  test('channels named like parts of an object are ordinary channels', () => {
    const layout = layoutOf({ ['__proto__']: whole, constructor: { ...whole, optional: true }, sum: whole });
    const reading = JSON.parse('{"__proto__":3,"sum":1}');
    const channels = decodeTotal(layout, totalOf(layout, [reading, reading]), 2, 0);
    expect(formatResult({ channels })).toBe(
      '{"channels":{"__proto__":{"count":2,"sum":6,"mean":3},"constructor":{"count":0,"sum":null,"mean":null},"sum":{"count":2,"sum":2,"mean":1}}}',
    );
    expect(() => encodeReading(layout, { sum: 1 })).toThrow('"__proto__" has no value');
  });

  test.each([
    ...[undefined, null, NaN, '', 'unavailable'].map((value) => [temp, value, 'has no value']),
    ...['0x777', '777abc', '77,7', true, [777], Infinity].map((value) => [
      { ...temp, clip: true, optional: true },
      value,
      'finite number',
    ]),
    [{ ...temp, optional: true }, 777, 'outside -40 to 85'],
    [temp, -40.06, 'outside'],
    [{ type: 'boolean' }, 777, 'true or false'],
    [{ type: 'category', categories: ['a'] }, '777', 'not one of its categories'],
    [{ type: 'histogram', edges: [0, 1] }, 777, 'outside 0 to 1'],
    [vector, [777], 'exactly 2 numbers'],
    [vector, '77', 'exactly 2 numbers'],
    [vector, [0, 777], 'outside 0 to 1'],
    [{ ...vector, step: 1e-10 }, [0, 777], 'outside 0 to 1'],
    [{ ...vector, step: 1e-10, clip: true }, [0, NaN], 'not a finite number'],
    ...[null, '', true, Infinity].map((element) => [{ ...vector, clip: true }, [0, element], 'not a finite number']),
    ...[0, 1.5, undefined].map((weight) => [
      { ...vector, maxWeight: 9 },
      { values: [0, 0], weight },
      'whole number from 1',
    ]),
    [{ ...vector, maxWeight: 9 }, { values: [0, 0], weight: 777 }, 'weight outside 1 to 9'],
  ])('%j refuses %j by its rule, without the value', (channel, x, rule) => {
    const encode = () => encodeReading(layoutOf({ x: channel }), { x });
    expect(encode).toThrow(ReadingError);
    expect(encode).toThrow(new RegExp(`^Channel "x" (?!.*77).*${rule}`));
  });

  test('any JSON gives a report or a ReadingError', () => {
    const channels = [
      temp,
      { type: 'boolean' },
      { type: 'category', categories: ['a'] },
      { type: 'histogram', edges: [0, 1] },
      vector,
      { ...vector, maxWeight: 2 },
    ];
    const layouts = channels.map((x) => layoutOf({ x }));
    const readings = fc.oneof(fc.jsonValue(), fc.record({ x: fc.jsonValue() }));
    const property = fc.property(fc.constantFrom(...layouts), readings, (layout, reading) => {
      try {
        return checkTotal(layout, encodeReading(layout, reading), 1);
      } catch (error) {
        return error instanceof ReadingError;
      }
    });
    fc.assert(property, { seed: 2, numRuns: 1000 });
  });
});
