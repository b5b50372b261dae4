import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { replay } from '../../firmware-sim/replay.js';
import { toDecimal } from '../../protocol/text/decimal.js';
import { defineFleet } from '../../protocol/fleet/fleet-file.js';
import { silentLogger } from '../../platform/node/log.js';
import { prepare } from './recording-fixture.js';

async function play(files, options, replayOptions = {}) {
  const results = [];
  for await (const result of replay(prepare(files, options).script, replayOptions)) results.push(result);
  return results;
}

describe('replay through a real fleet', () => {
  const names = ['../etc', '#1 a/b+c', '__proto__', 'Zoë\t"x"', 'n'.repeat(300)];
  const rows = [5, 3, 2].flatMap((present, hour) =>
    names.slice(0, present).map((name, n) => `"${name.replaceAll('"', '""')}",2024-01-31T0${hour}:00,${n}.1`),
  );
  const saved = ['device,time,T (°C)', ...rows].join('\n');
  const channels = ['T (°C)'];

  it('sums whoever has a row, and names the others as the recording does', async () => {
    expect(await play(saved, { channels })).toMatchObject([
      { time: '2024-01-31T00:00:00Z', status: 'complete', channels: { 'T (°C)': { count: 5, sum: 10.5 } } },
      { status: 'partial', absent: names.slice(3), channels: { 'T (°C)': { count: 3, sum: 3.3 } } },
      { status: 'failed', time: '2024-01-31T02:00:00Z' },
    ]);
  });

  it('completes every round without recovery, and withholds a sum of too few', async () => {
    const results = await play(saved, { channels, recovery: false });
    expect(results.map(({ status, channels }) => [status, channels['T (°C)'].sum])).toEqual([
      ['complete', 10.5],
      ['complete', 3.3],
      ['complete', null],
    ]);
  });

  it('lets a device sit out, with a warning, when a given fleet refuses its reading', async () => {
    const fleet = defineFleet({
      collusion: 0,
      relays: [
        { name: 'north', devices: ['a', 'b'] },
        { name: 'south', devices: ['c'] },
      ],
      channels: { temp: { type: 'number', min: 0, max: 50, step: 1, source: 'air.t' } },
    });
    const warnings = [];
    const log = { ...silentLogger, warn: (message) => warnings.push(message) };
    const results = await play('device,time,temp\na,1706695200,1\nb,1706695200,99\nc,1706695200,3', { fleet }, { log });
    expect(results).toMatchObject([{ status: 'partial', absent: ['b'], channels: { temp: { sum: 4 } } }]);
    expect(warnings.join()).toMatch(/outside 0 to 50/);
  });

  describe('of counters and held values', () => {
    const settings = {
      collusion: 0,
      period: '15m',
      relays: [
        { name: 'north', devices: ['a', 'b'] },
        { name: 'south', devices: ['c'] },
      ],
      channels: {
        kwh: { type: 'number', min: 0, max: 5, step: 0.1, take: 'increase', unit: 'kWh' },
        temp: { type: 'number', min: 0, max: 50, step: 1, hold: '1h' },
      },
    };
    const rows = [...'abc'].flatMap((name) => [
      `${name},2024-01-31T10:00,100,20`,
      `${name},2024-01-31T10:14,100.5,`,
      `${name},2024-01-31T10:29,101.5,`,
    ]);
    const playWith = (more) =>
      play(['device,time,kwh,temp', ...rows].join('\n'), {
        fleet: defineFleet({ ...settings, ...more }),
        channels: ['kwh', 'temp'],
        everyMs: 900_000,
      });
    const times = [{ time: '2024-01-31T10:00:00Z' }, { time: '2024-01-31T10:15:00Z' }];

    it.each([{}, { align: true, attendance: 'private' }])(
      "keeps the recording's times and sums with %j",
      async (more) => {
        expect(await playWith(more)).toMatchObject(
          [1.5, 3].map((sum, round) => ({
            ...times[round],
            channels: { kwh: { sum, unit: 'kWh' }, temp: { sum: 60 } },
          })),
        );
      },
    );

    it('completes every round with noise', async () => {
      expect(await playWith({ noise: { epsilon: 1 } })).toMatchObject(
        times.map((at) => ({ ...at, status: 'complete' })),
      );
    });
  });
});

const DUST = '../shared/data/sensor-community';

describe.skipIf(!existsSync(DUST))(`a day of real dust sensors (needs ${DUST})`, () => {
  it('matches a plain computation in each of 24 hours', async () => {
    const files = Object.fromEntries(readdirSync(DUST).map((name) => [name, readFileSync(`${DUST}/${name}`, 'utf8')]));
    const plain = (hour, column) => {
      const means = Object.values(files).flatMap((text) => {
        const cells = text
          .split('\n')
          .filter((line) => line.includes(`T${hour}:`))
          .map((line) => line.split(';')[column]);
        const hundredths = cells.filter(Boolean).map((cell) => Math.round(Number(cell) * 100));
        if (hundredths.length === 0) return [];
        const mean = hundredths.reduce((a, b) => a + b) / hundredths.length;
        return mean % 1 === 0.5 ? 2 * Math.round(mean / 2) : Math.round(mean);
      });
      return { count: means.length, sum: means.reduce((a, b) => a + b) / 100 };
    };
    const hours = Array.from({ length: 24 }, (_, hour) => String(hour).padStart(2, '0'));
    const columns = { device: 'sensor_id', time: ['timestamp'], channels: ['P1', 'P2'] };
    expect(await play(files, { ...columns, everyMs: 3_600_000, steps: [{ step: toDecimal('0.01') }] })).toMatchObject(
      hours.map((hour) => ({
        time: `2019-05-20T${hour}:00:00Z`,
        channels: { P1: plain(hour, 6), P2: plain(hour, 9) },
      })),
    );
  });
});
