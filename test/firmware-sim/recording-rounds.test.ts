import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { toDecimal } from '../../protocol/text/decimal.js';
import { defineFleet } from '../../protocol/fleet/fleet-file.js';
import { hourly, prepare } from './recording-fixture.js';

/** Rows of device, time of day, and values. */
const table = (rows, channels = 'temp') =>
  [`device,time,${channels}`, ...rows.map((row) => row.replace(/,(?=\d\d:)/, ',2024-01-31T'))].join('\n');
const everyMs = 900_000;

describe('time steps', () => {
  const unaligned = table(['00', '10', '20'].flatMap((m) => [`a,10:${m}:01,1`, `b,10:${m}:02,2`, `c,10:${m}:03,3`]));

  it('advises a window for unaligned times', () => {
    expect(() => prepare(unaligned)).toThrow(/a\.csv:2 .*do not line up.*--every 10m/);
  });

  it('advises a window when only some clocks are off, though each round would finish', () => {
    const rows = ['10', '11', '12'].flatMap((h) => [...'abcdef'].map((name, n) => `${name},${h}:00:0${n % 2},1`));
    expect(() => prepare(table(rows))).toThrow(/do not line up.*--every 1h/);
  });

  it('names both lines of a repeated row', () => {
    const saved = `${hourly([1, 2])}\nb,2024-01-31T00:00,4`;
    expect(() => prepare(saved)).toThrow(/a\.csv:8 repeats a\.csv:3.*--every 1h/);
    expect(prepare(saved, { everyMs }).said).toMatch(/a\.csv:8 repeats/);
  });

  it('refuses windows that could give no sum at all', () => {
    expect(() => prepare(unaligned, { everyMs: 1000 })).toThrow(/9 of 9 time steps.*longer --every/);
  });

  it('puts the edge of a window in the later one, and leaves gaps out of a mean', () => {
    const rows = ['a,10:00,1', 'a,10:05,NA', 'a,10:14:59.999,2', 'a,10:15,9', 'b,10:01,2', 'b,10:02,3', 'c,10:03,NA'];
    const { rounds, said } = prepare(table(rows), { everyMs });
    expect(rounds).toEqual({ '2024-01-31T10:00': [['2'], ['2'], [null]], '2024-01-31T10:15': [['9'], null, null] });
    expect(said).toMatch(/Rounded 2 of 3 values/);
    expect(said).toMatch(/1 of 2 time steps have fewer than the 3 devices/);
  });

  it('rounds the exact mean once', () => {
    fc.assert(
      fc.property(fc.array(fc.integer({ min: -500, max: 500 }), { minLength: 1, maxLength: 8 }), (hundredths) => {
        const rows = hundredths.map((value, index) => `a,10:0${index},${value / 100}`);
        const saved = table([...rows, 'b,10:00,0', 'c,10:00,0']);
        const { rounds } = prepare(saved, { everyMs, steps: [{ channel: 'TEMP', step: toDecimal('0.1') }] });
        const tenths = Math.round(Number(rounds['2024-01-31T10:00'][0][0]) * 10);
        const twiceError = 2 * Math.abs(hundredths.reduce((a, b) => a + b) - tenths * 10 * hundredths.length);
        expect(twiceError).toBeLessThanOrEqual(10 * hundredths.length - Math.abs(tenths % 2));
      }),
      { seed: 3, numRuns: 150 },
    );
  });
});

it('takes a device called like a column for a device', () => {
  expect(prepare(table(['time,10:00,1', 'device,10:00,2', '#3,10:00,3'])).names).toEqual(['#3', 'device', 'time']);
});

describe('names that differ only in case', () => {
  const others = ['b,10:00,1', 'c,10:00,1', 'b,11:00,1', 'c,11:00,1'];

  it('are one device if they never meet, and two if they report together', () => {
    expect(prepare(table([...others, 'a,10:00,1', 'A,11:00,1'])).names).toEqual(['A', 'b', 'c']);
    expect(prepare(table([...others, 'a,10:00,1', 'A,10:00,1', 'a,11:00,1'])).names).toEqual(['A', 'a', 'b', 'c']);
  });

  it('need the flag when they share only a window', () => {
    const saved = table([...others, 'a,10:00,1', 'A,10:05,3']);
    const first = (deviceCase) => prepare(saved, { everyMs, deviceCase }).rounds['2024-01-31T10:00'];
    expect(() => first(undefined)).toThrow(/a\.csv:\d+ .*--device-case/);
    expect(first('ignore')).toEqual([['2'], ['1'], ['1']]);
    expect(first('keep')).toEqual([['3'], ['1'], ['1'], ['1']]);
  });
});

describe('the inferred fleet', () => {
  const rows = [...'abcd']
    .map((name, n) => `${name},10:00,${n}.5,7`)
    .concat('a,11:00,-2,7', 'b,11:00,0,NA', 'c,11:00,0,7');
  const saved = table(rows, 'temp,rain');
  const channels = ['temp', 'rain'];

  it('spans the values, and makes optional only a channel with a gap', () => {
    const { script, rounds } = prepare(saved, { channels });
    expect(script.fleet).toMatchObject({ recovery: true, minDevices: 3 });
    expect(script.fleet.relays.map(({ devices }) => devices.length)).toEqual([2, 1, 1]);
    expect(script.fleet.channels[0]).toMatchObject({ min: '-2', max: '3.5', step: '0.1' });
    expect(script.fleet.channels.map(({ optional }) => Boolean(optional))).toEqual([false, true]);
    expect(rounds['2024-01-31T11:00'][3]).toBeNull();
  });

  it('turns a missing row into gaps without recovery', () => {
    const { script, rounds } = prepare(saved, { channels, recovery: false });
    expect(script.fleet.channels.map(({ optional }) => optional)).toEqual([true, true]);
    expect(rounds['2024-01-31T11:00'][3]).toEqual([]);
  });

  it('gives a cure that works when there are too few devices', () => {
    const two = table(['a,10:00,1', 'b,10:00,2']);
    expect(() => prepare(two)).toThrow('Pass --relays 2 --collusion 0.');
    expect(prepare(two, { relays: 2, collusion: 0 }).names).toEqual(['a', 'b']);
    expect(() => prepare(saved, { collusion: 2 })).toThrow('Pass --collusion 1.');
    expect(() => prepare(saved.replace(/^[b-d],.*\n?/gm, ''))).toThrow(/1 device.*--device/);
  });
});

describe('a given fleet', () => {
  const fleet = defineFleet({
    collusion: 0,
    relays: [
      { name: 'north', devices: ['a', 'B'] },
      { name: 'south', devices: ['c'] },
    ],
    channels: {
      temp: { type: 'number', min: 0, max: 50, step: 0.5 },
      wind: { type: 'category', categories: ['N', 'unknown'], optional: true },
    },
  });
  const rows = ['a,10:00,1.3,N', 'a,10:01,1.4,unknown', 'b,10:00,2,NA', 'c,10:00,3,N'];

  it("rounds to the fleet's step, and takes the last state in a window", () => {
    const { rounds } = prepare(table(rows, 'temp,wind'), { fleet, channels: ['temp', 'wind'], everyMs });
    expect(rounds['2024-01-31T10:00']).toEqual([
      ['1.5', 'unknown'],
      ['2', null],
      ['3', 'N'],
    ]);
  });

  it('says so when no round could reach its minDevices', () => {
    const saved = table(rows.slice(0, 3), 'temp,wind');
    expect(() => prepare(saved, { fleet, everyMs, recovery: false })).toThrow(/needs 3 devices.*Use recovery/);
  });

  it('refuses a device or channel that it does not have', () => {
    const saved = table([...rows, 'z,10:00,3,N'], 'temp,wind');
    expect(() => prepare(saved, { fleet, everyMs })).toThrow(/a\.csv:6 the fleet has no device "z"/);
    expect(() => prepare(saved, { fleet, channels: ['rain'] })).toThrow(/no channel "rain"/);
  });
});
