import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { toDecimal } from '../../protocol/text/decimal.js';
import { firstValues, hourly, prepare } from './recording-fixture.js';

const table = (times, header = 'time') =>
  [`device;${header};temp`, ...times.flatMap((time) => ['a', 'b', 'c'].map((name) => `${name};${time};1`))].join('\n');
const timesOf = (saved, options = {}) => Object.keys(prepare(saved, options).rounds);

describe('times', () => {
  it.each([
    '2024-01-31T13:30:00Z',
    '2024-01-31 13:30',
    '2024-01-31T14:30:00.000+01:00',
    '2024-01-31 08:00:00-0530',
    '2024-02-01T02:30+13',
    '2024-01-31 13:30:00 +0000 UTC',
    '2024/1/31 13:30:00',
    '20240131T133000Z',
    '202401311330',
    '20240131133000',
    '1706707800',
    '1706707800.0',
    '1706707800000',
    '1706707800000000',
    '1706707800000000999',
    '31/01/2024 13:30',
    '31.01.2024, 13:30:00',
    '1/31/2024 1:30:00 PM',
    '1/31/24 13:30',
    '31-Jan-2024 13:30',
    'January 31, 2024 at 1:30\u202fpm',
    'Wed, 31 Jan 2024 13:30:00 GMT',
  ])('reads %s', (time) => {
    expect(timesOf(table([time]))).toEqual(['2024-01-31T13:30']);
  });

  it('knows both ends of the day', () => {
    expect(timesOf(table(['2024-01-31 12:00 AM', '2024-01-31 12:00 PM', '2024-01-31 24:00']))).toEqual([
      '2024-01-31T00:00',
      '2024-01-31T12:00',
      '2024-02-01T00:00',
    ]);
  });

  it.each([
    ['year;month;day;hour;minute', '2024;1;31;13;30'],
    ['minute;hour;day;month;year', '30;13;31.0;1;24'],
    ['year;month;day;clock', '2024;Jan;31;13:30'],
    ['Tag;Monat;Jahr;Stunde;Min', '31;1;2024;13;30'],
    ['date;clock', '31/01/2024;1:30 PM'],
    ['clock;date', '13:30:00;20240131'],
  ])('joins the columns %s', (header, cells) => {
    expect(timesOf(table([cells], header), { time: header.split(';') })).toEqual(['2024-01-31T13:30']);
  });

  it.each([
    '2023-02-29',
    '2024-13-01',
    '2024-01-31 25:00',
    '2024-01-31 10.25',
    '2024-01-31 10:00 CET',
    '1.70671E+09',
    '13:30',
    'NA',
  ])('refuses %s', (time) => expect(() => timesOf(table([time]))).toThrow(/a\.csv:2 .* is not a time/));

  it('does not take a missing hour for midnight', () => {
    expect(() => timesOf(table(['2024;1;31;'], 'y;m;d;h'), { time: ['y', 'm', 'd', 'h'] })).toThrow(/is not a time/);
  });

  it('learns the order of dates from any row, or from another file', () => {
    expect(timesOf(table(['01/02/2024', '13/02/2024']))).toEqual(['2024-02-01T00:00', '2024-02-13T00:00']);
    expect(timesOf({ a: table(['01/02/2024']), b: table(['01/13/2024']) })).toEqual([
      '2024-01-02T00:00',
      '2024-01-13T00:00',
    ]);
  });

  it.each([
    ['01/02/2024', 'dmy', '2024-02-01T00:00'],
    ['01/02/2024', 'mdy', '2024-01-02T00:00'],
    ['24/01/31', 'ymd', '2024-01-31T00:00'],
    ['2024013113', 'ymd', '2024-01-31T13:00'],
    ['45322.5625', 'excel', '2024-01-31T13:30'],
    ['60', 's', '1970-01-01T00:01'],
  ])('asks about %s, and takes %s', (time, timeFormat, expected) => {
    expect(() => timesOf(table([time]))).toThrow(
      new RegExp(`a\\.csv:2 .* is ambiguous.*--time-format ${timeFormat} for ${expected}`),
    );
    expect(timesOf(table([time]), { timeFormat })).toEqual([expected]);
  });

  it('refuses dates that contradict each other or the flag', () => {
    expect(() => timesOf(table(['01/02/2024', '13/02/2024', '02/14/2024']))).toThrow(
      /a\.csv:5 has "13.*a\.csv:8 has "02/,
    );
    expect(() => timesOf(table(['13/02/2024']), { timeFormat: 'mdy' })).toThrow(/does not fit --time-format mdy/);
  });
});

describe('numbers', () => {
  const valuesOf = (cells, delimiter = ';', options = {}) => firstValues(prepare(hourly(cells, delimiter), options));
  const stepOf = (cells) => prepare(hourly(cells)).script.fleet.channels[0].step;

  it('takes gaps for gaps and zero for zero', () => {
    const gaps = ['NA', 'NaN', 'null', '', 'unavailable', 'Unknown', '#N/A'];
    expect(valuesOf(['0', ...gaps])).toEqual(['0', ...gaps.map(() => null)]);
  });

  it('reads signs, exponents and grouped digits', () => {
    expect(valuesOf(['+1,5', '−2', '1,5E-2', '1\u00a0234,5', "1'234", ',5'])).toEqual([
      '1.5',
      '-2',
      '0.015',
      '1234.5',
      '1234',
      '0.5',
    ]);
  });

  it.each(['Infinity', '0x10', '1,2,3', '12%', '1e999', '1 2', '.'])('refuses %s', (cell) => {
    expect(() => valuesOf(['1', cell])).toThrow(/a\.csv:5 .* is not a number/);
  });

  it('settles 1,234 by the rest of the file, or asks', () => {
    expect(valuesOf(['1,234', '0,5'])).toEqual(['1.234', '0.5']);
    expect(valuesOf(['1,234', '0.5'])).toEqual(['1234', '0.5']);
    expect(valuesOf(['1.234', '0,5'])).toEqual(['1234', '0.5']);
    expect(valuesOf(['1.234'], ',')).toEqual(['1.234']);
    expect(() => valuesOf(['1,234', '7'])).toThrow(
      /a\.csv:2 "1,234" is ambiguous.*--decimal point for 1234.*comma for 1.234/,
    );
    expect(() => valuesOf(['"1,234"'], ',')).toThrow(/ambiguous/);
    expect(() => valuesOf(['1,234', '0,5', '0.5'])).toThrow(/ambiguous/);
    expect(valuesOf(['1,234', '7'], ';', { decimal: 'comma' })).toEqual(['1.234', '7']);
  });

  it('sees through float noise, and says so', () => {
    const noisy = [
      '7.098000000000001',
      '0.09999999999999432',
      '21.299999237060547',
      '5.551115123125783e-17',
      '2.9999999999999996',
    ];
    const prepared = prepare(hourly(noisy));
    expect(firstValues(prepared)).toEqual(['7.098', '0.1', '21.3', '0', '3']);
    expect(prepared.script.fleet.channels[0].step).toBe('0.001');
    expect(prepared.said).toMatch(/float noise.*7\.098000000000001 at a\.csv:2 as 7\.098/);
  });

  it('recovers any reading that was scaled in floating point', () => {
    fc.assert(
      fc.property(fc.integer({ min: -99_999_999, max: 99_999_999 }), (thousandths) => {
        expect(Number(valuesOf([thousandths * 0.001], ',')[0])).toBe(thousandths / 1000);
      }),
      { seed: 2, numRuns: 200 },
    );
  });

  it('keeps every real digit, and six decimals of a computed value', () => {
    expect(valuesOf(['9007199254740993', '123456789012.25'], ',')).toEqual(['9007199254740993', '123456789012.25']);
    expect(stepOf(['0.000000125', '1'])).toBe('0.000000001');
    expect(stepOf(['100', '2500.00'])).toBe('1');
    expect(stepOf([10 / 3, 1])).toBe('0.000001');
    expect(prepare(hourly([10 / 3, 1])).said).toMatch(/Rounded 3 of 6 values/);
  });

  it('rounds half to even to a given step', () => {
    const steps = [{ step: toDecimal('0.01') }];
    expect(valuesOf(['2.675', '2.665', '-0.005', '-0.015'], ',', { steps })).toEqual(['2.68', '2.66', '0', '-0.02']);
  });

  it('makes a boolean channel of on and off', () => {
    expect(valuesOf(['on', 'OFF', 'unknown'])).toEqual([true, false, null]);
  });
});
