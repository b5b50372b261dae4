import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { toDecimal } from '../../protocol/text/decimal.js';
import { defineFleet } from '../../protocol/fleet/fleet-file.js';
import { hourly, prepare, totals } from './recording-fixture.js';

const HOUR = 3_600_000;
const taking = (take, more = {}) => ({ takes: [{ take }], ...more });
/** Device a has these rows of time and value. Devices b and c read 0 on each of the hours. */
const recording = (rows, hours) =>
  [
    'device,time,temp',
    ...rows.map((row) => `a,2024-01-31T${row}`),
    ...hours.flatMap((hour) => [...'bc'].map((name) => `${name},2024-01-31T${hour}:00,0`)),
  ].join('\n');
const reportsOfA = ({ rounds }) => Object.values(rounds).map(([reading]) => reading && reading[0]);

describe('--take', () => {
  it.each([
    ['latest', '6'],
    ['mean', '4'],
    ['sum', '12'],
    ['increase', '4'],
  ])('%s gives %s, and says how', (take, value) => {
    const saved = recording(['10:40,6', '10:00,2', '10:20,4', '10:50,NA'], [10]);
    const result = prepare(saved, taking(take, { everyMs: HOUR }));
    expect(reportsOfA(result)).toEqual([value]);
    expect(result.said).toMatch(new RegExp(`reports for "temp" .*(${take.replace('increase', 'risen')})`));
  });

  it('sum takes a missing row for an absence, not for zero', () => {
    const saved = recording(['10:00,2', '12:00,-3'], [10, 11, 12]);
    expect(reportsOfA(prepare(saved, taking('sum', { everyMs: HOUR })))).toEqual(['2', null, '-3']);
  });

  it('increase adds up to what a counter rose, whatever the window, the step and the gaps', () => {
    const rises = fc.array(fc.tuple(fc.integer({ min: 1, max: 300 }), fc.boolean()), { minLength: 2, maxLength: 20 });
    fc.assert(
      fc.property(rises, fc.integer({ min: 1, max: 5 }), (steps, hours) => {
        let level = 50_000;
        const cells = steps.map(([rise, lost], index) => {
          level += rise;
          return lost && index > 0 && index < steps.length - 1 ? 'NA' : level / 100;
        });
        const options = taking('increase', { everyMs: hours * HOUR, steps: [{ step: toDecimal('0.1') }] });
        const total = Object.values(totals(prepare(hourly(cells), options))).reduce((a, b) => a + b);
        expect(Math.abs(total / 3 - (cells.at(-1) - cells[0]))).toBeLessThan(0.0501);
      }),
      { seed: 4, numRuns: 40 },
    );
  });

  it('increase leaves out a stray high value, and says so', () => {
    const result = prepare(hourly([500, 501, 999_999, 503, 504]), taking('increase', { everyMs: HOUR }));
    expect(reportsOfA(result)).toEqual(['0', '1', '0', '2', '1']);
    expect(result.said).toMatch(/a\.csv:8 .*not counted.*--fleet/);
  });

  it('is refused for states, for an unknown channel, and with --hold for amounts', () => {
    expect(() => prepare(hourly(['on']), taking('sum'))).toThrow(/holds states/);
    expect(() => prepare(hourly([1]), { takes: [{ channel: 'x', take: 'sum' }] })).toThrow(/--take names "x"/);
    expect(() => prepare(hourly([1]), taking('sum', { holdMs: HOUR }))).toThrow(/count an amount again/);
  });
});

describe('--hold', () => {
  it('carries a value into windows without rows, until it is too old', () => {
    const saved = recording(['10:30,8', '14:00,2', '14:45,6'], [10, 14]);
    const result = prepare(saved, { everyMs: HOUR, holdMs: 2 * HOUR });
    expect(Object.keys(result.rounds).map((time) => time.slice(11, 13))).toEqual(['10', '11', '12', '14']);
    expect(reportsOfA(result)).toEqual(['8', '8', '8', '3']);
  });

  it('carries a state, and needs no window', () => {
    const saved = recording(['10:00,on', '13:00,off'], [10, 11, 12, 13]).replaceAll(':00,0', ':00,off');
    expect(reportsOfA(prepare(saved, { holdMs: 1.5 * HOUR }))).toEqual([true, true, null, false]);
  });
});

describe("a fleet's own take", () => {
  const fleet = defineFleet({
    collusion: 0,
    relays: [
      { name: 'north', devices: ['a', 'b'] },
      { name: 'south', devices: ['c'] },
    ],
    channels: { temp: { type: 'number', min: 0, max: 5, step: 1, take: 'sum' } },
  });

  it('carries what exceeds max into later rounds, and warns of what is left at the end', () => {
    const carried = prepare(recording(['10:00,12'], [10, 11, 12]), { fleet, everyMs: HOUR });
    expect(reportsOfA(carried)).toEqual(['5', '5', '2']);
    expect(carried.said).not.toContain('Warning');
    expect(prepare(recording(['10:00,12'], [10, 11]), { fleet, everyMs: HOUR }).said).toMatch(/Warning.*in no round/);
  });

  it('gives way to --take', () => {
    const saved = recording(['10:00,1', '10:30,3'], [10]);
    expect(reportsOfA(prepare(saved, taking('mean', { fleet, everyMs: HOUR })))).toEqual(['2']);
  });
});
