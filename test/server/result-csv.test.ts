import { parse } from 'csv-parse/sync';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { CSV_HEADER, csvRows } from '../../server/results/result-csv.js';
import { sampleResult } from '../support/stored-view.js';

const csvOf = (changes) => CSV_HEADER + [...csvRows(sampleResult(1, changes))].join('');
const rowsOf = (changes) => parse(csvOf(changes), { from: 2 }).map((row) => row.slice(3).join('|'));

it('gives every figure of every type a row, with negative and exact numbers as plain digits', () => {
  const channels = {
    temp: { count: 4, sum: -38.4, mean: -1e-7 },
    energy: { count: 4, sum: 1e21, mean: 2.5e20, exactSum: '1000000000000000000001' },
    rare: { count: 1, true: null },
    mode: { count: 4, counts: { 'on, "eco"': 3, '-5': 1 } },
    dust: { count: 4, edges: [-1, 0, 5], counts: [1, 3], quantiles: { p50: 1.5 } },
    model: { count: 4, mean: Float64Array.of(0.5, -2) },
  };
  expect(rowsOf({ channels, absent: ['n1'], absentRelays: ['north'] })).toEqual([
    ...['|devices||4', '|expected||4', '|durationMs||12', '|absent|n1|1', '|absentRelays|north|1'],
    ...['temp|count||4', 'temp|sum||-38.4', 'temp|mean||-0.0000001'],
    ...['energy|count||4', 'energy|sum||1000000000000000000001', 'energy|mean||250000000000000000000'],
    ...['rare|count||1', 'rare|true||'],
    ...['mode|count||4', 'mode|counts|on, "eco"|3', 'mode|counts|-5|1'],
    ...['dust|count||4', 'dust|counts|[-1, 0)|1', 'dust|counts|[0, 5]|3', 'dust|quantiles|p50|1.5'],
    ...['model|count||4', 'model|mean|0|0.5', 'model|mean|1|-2'],
  ]);
});

it('gives units, noise and private attendance rows too', () => {
  const channels = { used: { count: 4, sum: 2, noise: 0.5, unit: 'kWh', amount: true } };
  expect(rowsOf({ channels, clusters: [{ relay: 'north', devices: 1, expected: 2 }] }).slice(3)).toEqual([
    ...['|clusters|north|1', 'used|count||4', 'used|sum||2', 'used|noise||0.5', 'used|unit|kWh|', 'used|amount||1'],
  ]);
});

it('keeps a failed round and its reason', () => {
  expect(rowsOf({ status: 'failed', reason: 'Too few, sorry.', channels: {} })).toContain('|reason|Too few, sorry.|');
});

it('lets no name begin a formula, whichever separator the spreadsheet expects', () => {
  const names = fc.string({ unit: fc.constantFrom(...'=+-@＝ \t\r\n;,"a1'), minLength: 1, maxLength: 6 });
  fc.assert(
    fc.property(names, (name) => {
      const csv = csvOf({ reason: name, absent: [name], channels: { [name]: { count: 1, counts: { [name]: 1 } } } });
      const rows = parse(csv);
      expect(rows.at(-1)[3].replaceAll("'", '')).toBe(name);
      const cells = [...rows.flat(), ...csv.split(/[;\t\r\n]/)].filter((cell) => !/^-\d+$/.test(cell));
      expect(cells.filter((cell) => /^[\s"]*[=+\-@＝]/.test(cell))).toEqual([]);
    }),
    { seed: 3, numRuns: 500 },
  );
});
