import { parse } from 'csv-parse/sync';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { ResultRange } from '../../server/results/result-range.js';
import { MAX_EMPTY_WINDOWS, rollUp } from '../../server/results/roll-up.js';
import { readSelection } from '../../server/results/selection.js';
import { sampleResult } from '../support/stored-view.js';

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const used = (sum, changes = {}) => ({ used: { count: 4, sum, mean: sum / 4, unit: 'kWh', amount: true, ...changes } });
const at = (time, channels = used(1), changes = {}) =>
  sampleResult(9, { time: new Date(time).toISOString(), periodMs: HOUR, channels, ...changes });
const hourly = (from, count) => Array.from({ length: count }, (_, hour) => at(Date.parse(from) + hour * HOUR));

async function all(rows) {
  const found = [];
  for await (const row of rows) found.push(row);
  return found;
}
const rolled = (results, text, now = Infinity) => all(rollUp(results, { ...readSelection(text), periodMs: null, now }));
const outline = (rows) => rows.map(({ start, rounds, lacking }) => `${start} ${rounds} -${lacking}`);

describe('a roll-up', () => {
  it('adds amounts exactly by local day, and lacks just the rounds that gave no sum', async () => {
    const days = fc.constantFrom(
      ['Europe/Berlin', '2025-03-28'],
      ['Europe/Berlin', '2025-10-24'],
      ['America/Havana', '2025-10-31'],
      ['America/Santiago', '2024-09-06'],
      ['Australia/Lord_Howe', '2025-04-04'],
    );
    const fate = fc.oneof(fc.integer({ min: -999, max: 99_999 }), fc.constantFrom('failed', 'none'));
    const slots = fc.array(fc.tuple(fate, fc.nat(20_000)), { minLength: 240, maxLength: 240 });
    await fc.assert(
      fc.asyncProperty(days, slots, async ([zone, first], fates) => {
        const [since, until] = [0, 4].map((day) => new Date(Date.parse(first) + day * DAY).toISOString().slice(0, 10));
        const calendar = new Intl.DateTimeFormat('sv', { timeZone: zone });
        const [expected, results] = [new Map(), []];
        fates.forEach(([units, late], slot) => {
          const time = Date.parse(first) - 12 * HOUR + slot * 30 * MINUTE + 7 * MINUTE + late;
          const day = calendar.format(time);
          if (day < since || day >= until) return;
          const [sum, lacking] = expected.get(day) ?? [0, 0];
          expected.set(day, typeof units === 'number' ? [sum + units, lacking] : [sum, lacking + 1]);
          const changes = units === 'failed' ? { status: 'failed', channels: {} } : {};
          if (units !== 'none') results.push(at(time, used(units / 1000), { periodMs: 30 * MINUTE, ...changes }));
        });
        const rows = await rolled(results, { since, until, zone, every: '1d' });
        expect(rows.map((row) => [row.start.slice(0, 10), row.channels.used.sum, row.lacking])).toEqual(
          [...expected].map(([day, [sum, lacking]]) => [day, sum / 1000, lacking]),
        );
      }),
      { seed: 4, numRuns: 30 },
    );
  });

  it('gives a repeated hour twice and a skipped one not at all', async () => {
    const hours = async (from) => outline(await rolled(hourly(from, 3), { every: '1h', zone: 'Europe/Berlin' }));
    expect(await hours('2025-10-26T00:00Z')).toEqual([
      '2025-10-26T02:00:00+02:00 1 -0',
      '2025-10-26T02:00:00+01:00 1 -0',
      '2025-10-26T03:00:00+01:00 1 -0',
    ]);
    expect(await hours('2025-03-30T00:00Z')).toEqual([
      '2025-03-30T01:00:00+01:00 1 -0',
      '2025-03-30T03:00:00+02:00 1 -0',
      '2025-03-30T04:00:00+02:00 1 -0',
    ]);
  });

  it.each([
    ['6h', '2024-02-29T12:00:00-05:00', '2024-02-29T18:00:00-05:00'],
    ['1w', '2024-02-26T00:00:00-05:00', '2024-03-04T00:00:00-05:00'],
    ['1mo', '2024-02-01T00:00:00-05:00', '2024-03-01T00:00:00-05:00'],
    ['1y', '2024-01-01T00:00:00-05:00', '2025-01-01T00:00:00-05:00'],
  ])('every %s follows the calendar', async (every, start, end) => {
    const lacking = (Date.parse(end) - Date.parse(start)) / HOUR - 1;
    expect(await rolled([at('2024-02-29T20:00Z')], { every, zone: 'America/New_York' })).toMatchObject([
      { start, end, lacking },
    ]);
  });

  it('shows days without a result, but not the future, nor each of very many', async () => {
    const results = [...hourly('2025-01-02T00:00Z', 24), ...hourly('2025-01-04T00:00Z', 10)];
    const rows = await rolled(
      results,
      { every: '1d', since: '2025-01', until: '2025-02' },
      Date.parse('2025-01-04T10:00:05Z'),
    );
    expect(outline(rows)).toEqual([
      '2025-01-01T00:00:00Z 0 -24',
      '2025-01-02T00:00:00Z 24 -0',
      '2025-01-03T00:00:00Z 0 -24',
      '2025-01-04T00:00:00Z 10 -0',
    ]);
    expect(rows.at(-1).end).toBe('2025-01-04T10:00:05Z');
    const apart = await rolled([at(0), at((MAX_EMPTY_WINDOWS + 2) * HOUR)], { every: '1h' });
    expect(apart.map((row) => row.lacking)).toEqual([0, MAX_EMPTY_WINDOWS + 1, 0]);
  });

  it("lacks nothing from before the fleet's first round", async () => {
    const results = [{ ...at('2025-01-02T23:00Z'), round: 1 }];
    expect(outline(await rolled(results, { every: '1d', since: '2025-01' }))).toEqual(['2025-01-02T00:00:00Z 1 -0']);
  });

  it('counts every round once when a clock goes back and returns', async () => {
    const results = [...hourly('2025-01-05T00:00Z', 24), at(0), ...hourly('2025-01-06T00:00Z', 24)];
    expect(outline(await rolled(results, { every: '1d' }))).toEqual([
      '2025-01-05T00:00:00Z 24 -0',
      '1970-01-01T00:00:00Z 1 -0',
      '2025-01-06T00:00:00Z 24 -0',
    ]);
  });

  it('keeps digits that a double cannot, and never adds kWh to Wh', async () => {
    const results = [
      at(0, used(1e20, { exactSum: '100000000000000000001' })),
      at(HOUR, used(0.5)),
      at(2 * HOUR, used(7, { unit: 'Wh' })),
    ];
    expect(await rolled(results, { every: '1d' })).toMatchObject([
      {
        end: '1970-01-01T02:00:00Z',
        lacking: 0,
        channels: { used: { exactSum: '100000000000000000001.5', unit: 'kWh' } },
      },
      { start: '1970-01-01T02:00:00Z', lacking: 21, channels: { used: { sum: 7, unit: 'Wh' } } },
    ]);
  });

  it('averages every kind of level, and adds up noise by its variance', async () => {
    const [first, second] = [
      {
        ...used(8, { noise: 3 }),
        watts: { count: 4, sum: 100, mean: 25, stddev: 2, noise: 3 },
        lit: { count: 4, true: 1 },
        mode: { count: 4, counts: { eco: 4, hot: 0 } },
        dust: { count: 4, edges: [0, 10, 20], counts: [4, 0], quantiles: {} },
        model: { count: 4, weight: 1, mean: Float64Array.of(4), roundingError: 0.5 },
        rare: { count: 1, sum: null, mean: null },
      },
      {
        ...used(1, { count: 2, noise: 4 }),
        watts: { count: 2, sum: 20, mean: 10, stddev: 2, noise: 4 },
        lit: { count: 2, true: 2 },
        mode: { count: 2, counts: { eco: 1, hot: 1 } },
        dust: { count: 2, edges: [0, 10, 20], counts: [2, 0], quantiles: {} },
        model: { count: 2, weight: 3, mean: Float64Array.of(8), roundingError: 0.5 },
        rare: { count: 2, sum: 6, mean: 3 },
      },
    ];
    const [row] = await rolled([at(0, first), at(HOUR, second, { status: 'partial', devices: 2 })], { every: '2h' });
    expect(row).toMatchObject({ rounds: 2, partial: 1, lacking: 0, devices: 3 });
    expect(row.channels).toEqual({
      used: { count: 3, sum: 9, mean: 3, noise: 5, unit: 'kWh', amount: true },
      watts: { count: 3, sum: 60, mean: 20, stddev: 2, noise: 2.5 },
      lit: { count: 3, true: 1.5 },
      mode: { count: 3, counts: { eco: 2.5, hot: 0.5 } },
      dust: { count: 3, edges: [0, 10, 20], counts: [3, 0], quantiles: expect.objectContaining({ p50: 5, p90: 9 }) },
      model: { count: 3, weight: 2, mean: Float64Array.of(7), roundingError: 0.5 },
      rare: { count: 2, sum: 6, mean: 3, rounds: 1 },
    });
  });
});

describe('a range of times', () => {
  it.each([
    ['2025-07', '2025-06-30T22:00:00.000Z'],
    ['2025-07-02 06:30', '2025-07-02T04:30:00.000Z'],
    ['2025-07-02T06:30:15.25Z', '2025-07-02T06:30:15.250Z'],
    ['2025-07-02T06:30:00-03:00', '2025-07-02T09:30:00.000Z'],
    ['2025-07-02T06:30:00 01:00', '2025-07-02T05:30:00.000Z'],
    ['36h', '1970-01-01T12:00:00.000Z'],
  ])('reads %s', (since, instant) => {
    expect(readSelection({ since, zone: 'Europe/Berlin' }, '', 2 * DAY).since.toISOString()).toBe(instant);
  });

  it.each([
    [{ since: '2025-02-30' }, /since must be a time like/],
    [{ until: '1.3.2025' }, /until must be a time like/],
    [{ since: '2025' }, /since must be a time like/],
    [{ since: '2025-03-01', until: '2025-03-01' }, /give the day after/],
    [{ every: '7h' }, /divide a day/],
    [{ every: '30d' }, /1mo/],
    [{ every: '0' }, /divide a day/],
    [{ zone: 'Berlin' }, /not a time zone/],
  ])('refuses %j', (text, message) => expect(() => readSelection(text)).toThrow(message));
});

it('gives a spreadsheet one row a round, with a column for every figure that any round has', async () => {
  const results = [
    at(0, { Küche: { count: 4, sum: -1e-7, mean: 2, unit: '°C' } }),
    at(HOUR, {}, { status: 'failed', reason: '=1, sorry', devices: 0 }),
    at(2 * HOUR, { '=x': { count: 4, counts: { 'a,b': 4 } }, Küche: { count: 4, sum: 3, mean: 1, unit: 'K' } }),
  ];
  const range = new ResultRange({ results: () => results }, readSelection({ zone: '+01:00' }));
  const text = (await all(range.wideCsv())).join('');
  expect([...Buffer.from(text).subarray(0, 3)]).toEqual([0xef, 0xbb, 0xbf]);
  expect(parse(text, { bom: true }).map((row) => row.slice(2).join('|'))).toEqual([
    "local|status|devices|expected|Küche count|Küche sum (°C)|Küche mean (°C)|Küche sum (K)|Küche mean (K)|'=x count|'=x counts a,b|reason",
    '1970-01-01 01:00:00|complete|4|4|4|-0.0000001|2|||||',
    "1970-01-01 02:00:00|failed|0|4||||||||'=1, sorry",
    '1970-01-01 03:00:00|complete|4|4|4|||3|1|4|4|',
  ]);
});
