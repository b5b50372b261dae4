import { readdirSync, readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { unpacked } from '../../firmware-sim/recording/file-text.js';
import { TimeZone } from '../../protocol/text/time-zone.js';
import { hourly, prepare, totals } from './recording-fixture.js';

const FOLDER = 'test/fixtures/recordings';
const sample = (name) => readFileSync(`${FOLDER}/${name}`, 'utf8');
const HOUR = 3_600_000;
const [berlin, madrid] = [new TimeZone('Europe/Berlin'), new TimeZone('Europe/Madrid')];
const columns = (device, time, channels) => ({ device, time: time.split(','), channels: channels.split(',') });
const sums = (files, options) => Object.values(totals(prepare(files, options)));
/** Devices a, b and c, each with these cells. */
const thrice = (header, rows) =>
  [header, ...[...'abc'].flatMap((name) => rows.map((row) => `${name},${row}`))].join('\n');

const CASES = {
  'wide.csv': [{ ...columns(undefined, 'timestamp', 'kwh'), wide: 'kwh' }, [8.25, 6.75]],
  'energy-window.csv': [{ ...columns('meter', 'time', 'energy_wh'), everyMs: HOUR, takes: [{ take: 'sum' }] }, [2400]],
  'counter.csv': [{ ...columns('meter', 'time', 'total_kwh'), takes: [{ take: 'increase' }] }, [0, 1, 0.5, 1.3, 1]],
  'ha-changes.csv': [{ ...columns('entity_id', 'last_changed', 'state'), everyMs: HOUR, holdMs: 24 * HOUR }, [600]],
  'dst-autumn.csv': [{ ...columns('meter', 'time', 'wh'), zone: berlin }, [600, 1200, 2400, 600]],
  'hour25.csv': [{ ...columns('Contador', 'Fecha,Hora', 'kWh'), zone: madrid }, [0.72, 0.75, 0.3]],
  'unnamed-time.csv': [columns('meter', '1', 'kwh'), [6]],
  'noheader.txt': [columns('2', '1', '3'), [61, 61.3]],
  'dayrow.csv': [{ ...columns('meter', 'day', 'kwh'), wide: 'kwh' }, [1.2, 1.5, 1.8]],
  'units.csv': [columns('room', 'time', 'cost'), [0.4]],
  'period.csv': [columns('meter', 'period', 'usage'), [1.5]],
  'registers.csv': [{ ...columns('meter', 'date,time', 'Offtake'), long: ['Register', 'Volume'] }, [1.2, 1.2]],
  'dots-short-year.csv': [columns('Raum', 'Datum,Zeit', 'Wert'), [7.5]],
  'sentinel.csv': [{ ...columns('m', 't', 'v'), gaps: ['-9999'] }, [63]],
  'total-device.csv': [{ ...columns('m', 't', 'v'), skipDevices: ['total'] }, [31]],
  'array.json': [columns('m', 't', 'v'), [7]],
};
const prepared = (name, changes = {}) => prepare({ [name]: sample(name) }, { ...CASES[name][0], ...changes });

describe('common layouts', () => {
  it.each(Object.keys(CASES))('%s gives its known sums, gzipped or not', (name) => {
    const [options, expected] = CASES[name];
    expect(Object.values(totals(prepared(name)))).toEqual(expected);
    expect(prepared(name).said).not.toContain('Warning');
    expect(sums({ [`${name}.gz`]: gzipSync(sample(name)) }, options)).toEqual(expected);
  });

  it.each([
    ['wide.csv', { wide: undefined }, /--wide CHANNEL/],
    ['dayrow.csv', { wide: undefined }, /--wide CHANNEL/],
    ['wide.csv', { device: 'flat_1' }, /leave out --device/],
    ['dst-autumn.csv', { zone: undefined }, /repeats.*--zone Europe\/Berlin\.$/],
    ['hour25.csv', { zone: undefined }, /25 hours, pass --zone/],
    ['hour25.csv', { zone: new TimeZone('Asia/Tokyo') }, /no hour 25 in Asia\/Tokyo/],
    ['unnamed-time.csv', { time: ['time'] }, /goes by its number/],
    ['noheader.txt', { time: ['time'] }, /every column by its number/],
    ['registers.csv', { long: undefined, channels: ['Volume'] }, /--long Register,Volume --channels Offtake\.$/],
    ['total-device.csv', { skipDevices: ['Totl'] }, /no device "Totl".*"Total"/],
  ])('%s with %j is refused with the flag that works', (name, changes, message) => {
    expect(() => prepared(name, changes)).toThrow(message);
  });

  it.each([
    ['energy-window.csv', { takes: [] }, /the mean of its values in each window.*--take sum/],
    ['ha-changes.csv', { holdMs: undefined }, /Warning.*--hold 1d/],
    ['dst-autumn.csv', { zone: undefined, everyMs: HOUR }, /Warning.*--zone/],
    ['registers.csv', { long: undefined, channels: ['Volume'], everyMs: HOUR }, /Warning.*--long Register,Volume/],
    ['sentinel.csv', { gaps: [] }, /Warning: sentinel.csv:2 .*--gaps=-9999/],
    ['total-device.csv', { skipDevices: [] }, /Warning.*--skip-devices "Total"/],
  ])('%s with %j runs, and names the flag that may be meant', (name, changes, message) => {
    expect(prepared(name, changes).said).toMatch(message);
  });

  it('says which columns of a wide table are devices, and how to leave one out', () => {
    const [saved, options] = ['time,a,b,c,note\n2024-03-01,1,2,3,checked', { device: undefined, wide: 'temp' }];
    expect(() => prepare(saved, options)).toThrow(/--skip-devices/);
    expect(prepare(saved, { ...options, skipDevices: ['note'] }).said).toContain('are devices: "a", "b", "c".');
  });

  it('takes 999 among its like for a value', () => {
    expect(prepare(hourly([999, 640])).said).not.toContain('Warning');
  });
});

describe('local times', () => {
  const inBerlin = (rows, more = {}) => totals(prepare(thrice('device,time,temp', rows), { zone: berlin, ...more }));
  const night = ['01:30,1', '02:00,2', '02:30,3', '02:00,4', '02:30,5', '03:00,6'].map((row) => `2023-10-29 ${row}`);

  it.each([
    ['as logged', night],
    ['newest first', night.toReversed()],
    ['sorted by their text', night.toSorted()],
  ])('tell the passes of a repeated hour apart, %s', (_, rows) => {
    const result = inBerlin(rows);
    expect(Object.values(result)).toEqual([3, 6, 9, 12, 15, 18]);
    expect(Object.keys(result).at(-1)).toBe('2023-10-29T02:00');
  });

  it('are refused in a repeated hour that has no order, or in a skipped one', () => {
    expect(() => inBerlin([0, 2, 1, 4, 3, 5].map((row) => night[row]))).toThrow(/in no order/);
    expect(() => inBerlin(['2024-03-31 02:30,1'])).toThrow(/never happened in Europe\/Berlin/);
    expect(inBerlin(['2024-03-31 02:00,', '2024-03-31 03:00,1'])).toEqual({ '2024-03-31T01:00': 3 });
  });

  it('leave alone a time that has a zone of its own', () => {
    expect(Object.keys(inBerlin(['2024-01-31T10:00Z,1', '1706698800,1']))).toEqual([
      '2024-01-31T10:00',
      '2024-01-31T11:00',
    ]);
  });

  it.each([
    ['2023-10-29', 25, 0, '2023-10-28T22:00'],
    ['2024-03-31', 23, 0, '2024-03-30T23:00'],
    ['2024-03-31', 24, 3, '2024-03-30T23:00'],
    ['2024-06-01', 24, 0, '2024-05-31T22:00'],
  ])('put the hours of %s, numbered to %i without %i, into one local day', (day, last, skipped, start) => {
    const hours = Array.from({ length: last }, (_, hour) => hour + 1).filter((hour) => hour !== skipped);
    const saved = thrice(
      'device,day,hour,temp',
      hours.map((hour) => `${day},${hour},${hour}`),
    );
    const options = { time: ['day', 'hour'], zone: madrid };
    expect(sums(saved, options)).toEqual(hours.map((hour) => 3 * hour));
    const daily = (take) => totals(prepare(saved, { ...options, everyMs: 24 * HOUR, takes: [{ take }] }));
    const total = hours.reduce((a, b) => a + b);
    expect(daily('sum')).toEqual({ [start]: 3 * total });
    expect(Math.abs(daily('mean')[start] / 3 - total / hours.length)).toBeLessThanOrEqual(0.5);
  });

  it('read hours from 0 as a clock does', () => {
    const saved = thrice('device,day,hour,temp', ['2024-06-01,0,1', '2024-06-01,23,2']);
    expect(totals(prepare(saved, { time: ['day', 'hour'], zone: madrid }))).toEqual({
      '2024-05-31T22:00': 3,
      '2024-06-01T21:00': 6,
    });
  });
});

describe('periods and dates', () => {
  const timesOf = (times) =>
    Object.keys(
      prepare(
        thrice(
          'device,time,temp',
          times.map((time) => `${time},1`),
        ),
      ).rounds,
    );

  it.each([
    '15.03.2024 10:00 - 15.03.2024 10:15',
    '2024-03-15T10:00Z/2024-03-15T10:15Z',
    '2024-03-15 10:00 – 10:15',
    '2024-03-15 10:00\u00a0to\u00a02024-03-15 10:15',
    '15.03.24 10:00',
  ])('reads %s', (time) => expect(timesOf([time])).toEqual(['2024-03-15T10:00']));

  it('tells a column of periods from one of offsets', () => {
    expect(timesOf(['2024-03-15 09:00-10:00', '2024-03-15 10:00-11:00'])).toEqual([
      '2024-03-15T09:00',
      '2024-03-15T10:00',
    ]);
    expect(timesOf(['2024-03-15 09:00-10:00', '2024-03-15 10:00-10:00'])).toEqual([
      '2024-03-15T19:00',
      '2024-03-15T20:00',
    ]);
  });

  it('refuses a period whose zone stands only at its end', () => {
    expect(() => timesOf(['2024-03-15 10:00 to 2024-03-15 10:15+01:00'])).toThrow(/is not a time/);
  });

  it('takes dotted dates for year-first when one cell shows it', () => {
    expect(timesOf(['99.12.31', '01.01.02'])).toEqual(['1999-12-31T00:00', '2001-01-02T00:00']);
  });

  it('keeps the column that ends at midnight in its own day', () => {
    const saved = thrice('device,time,8:00,16:00,0:00', ['2024-03-01,1,2,4']);
    expect(totals(prepare(saved, { wide: 'temp' }))).toEqual({
      '2024-03-01T00:00': 3,
      '2024-03-01T08:00': 6,
      '2024-03-01T16:00': 12,
    });
  });
});

describe('several files per device', () => {
  const names = readdirSync(`${FOLDER}/per-month`);
  const options = columns(undefined, 'time', 'wh');
  const filesAs = (pattern) =>
    Object.fromEntries(names.map((name) => [name.replace(/(\w+)_(.*)\.csv/, pattern), sample(`per-month/${name}`)]));

  it.each(['$1_$2.csv', 'logs/$2-$1.csv.gz', '$1/$2.csv', '$2/$1.csv'])(
    'named %s count a shared row once',
    (pattern) => {
      const result = prepare(filesAs(pattern), { ...options, everyMs: HOUR, takes: [{ take: 'sum' }] });
      expect(Object.values(totals(result))).toEqual([6, 60, 600]);
      expect(result.names).toEqual(['attic', 'hall', 'shed']);
    },
  );

  it('are refused when they disagree about that row', () => {
    const files = { ...filesAs('$1_$2.csv'), 'hall_2024-04.csv': 'time,wh\n2024-04-01 00:00,21' };
    expect(() => prepare(files, options)).toThrow(/hall_2024-04.csv:2 repeats hall_2024-03.csv:3/);
  });

  it('are not what serial numbers that look like years make', () => {
    const files = Object.fromEntries([2023, 2024, 2025].map((n) => [`meter_${n}.csv`, 'time,wh\n2024-04-01,5']));
    expect(prepare(files, options).names).toEqual(['meter_2023', 'meter_2024', 'meter_2025']);
  });
});

describe('columns by number', () => {
  const rows = [1, 2, 3].map((n) => `2024-03-01 10:00,${n},${n}.5`);

  it.each(['', 'when,who,what\n', 'Export\n\n', '1,2,3\n'])('find the rows under %j', (top) => {
    expect(sums(top + rows.join('\n'), columns('2', '1', '3'))).toEqual([7.5]);
  });

  it('do not take a damaged first row for a header', () => {
    expect(() => prepare(['2024-03-41 10:00,4,1', ...rows].join('\n'), columns('2', '1', '3'))).toThrow(/a\.csv:1 /);
  });

  it('are not used where columns have numbers for names', () => {
    expect(() => prepare(['time,device,7', ...rows].join('\n'), { channels: ['3'] })).toThrow(/no column "3"/);
  });
});

describe('units', () => {
  it.each([
    [
      ['12%', '7.5 %'],
      [36, 22.5],
    ],
    [
      ['-$0.5', '$-1', '0'],
      [-1.5, -3, 0],
    ],
    [
      ['1.234,5 m³', '2 m³'],
      [3703.5, 6],
    ],
    [['EUR 4,20'], [12.6]],
  ])('are read off %j', (cells, expected) => expect(sums(hourly(cells, ';'))).toEqual(expected));

  it.each([[['900 W', '1.2 kW']], [['5 mW', '5 MW']], [['$1', '€1']], [['1.2 kW', '900']]])(
    'are refused when mixed, as in %j',
    (cells) => expect(() => prepare(hourly(cells))).toThrow(/a\.csv:\d .*unit/),
  );
});

describe('JSON arrays and gzip', () => {
  const options = CASES['array.json'][0];
  const rows = JSON.parse(sample('array.json')).map((row) => ({ ...row, note: '}]"{', more: [{ a: 1 }] }));

  it('reads an array on one line, over many, or in several arrays', () => {
    for (const saved of [
      JSON.stringify(rows),
      JSON.stringify(rows, null, 2),
      JSON.stringify(rows.map((row) => [row])),
    ]) {
      expect(sums(saved, options)).toEqual([7]);
    }
  });

  it('names the line of an element that is no object, or of a cut', () => {
    expect(() => prepare(sample('array.json').replace('},\n', '},\n5,\n'), options)).toThrow(/a\.csv:3 is not a JSON/);
    expect(() => prepare(sample('array.json').replace(/}\s*]/, ''), options)).toThrow(/a\.csv:4 is not a JSON/);
  });

  it('refuses gzip that is cut off, or too large once unpacked', () => {
    expect(() => prepare(gzipSync(sample('array.json')).subarray(0, 40))).toThrow(/damaged or cut off/);
    expect(() => unpacked('a.gz', gzipSync(Buffer.alloc(2 ** 20 + 1)), 2 ** 20)).toThrow(/more than 1 MiB/);
  });
});
