import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  compareDecimals,
  divideToNumber,
  formatDecimal,
  parseDecimal,
  roundToStep,
  stepsIn,
  toDecimal,
} from '../../protocol/text/decimal.js';

test.each([
  ['1.10', '1.1'],
  ['-0.0', '0'],
  ['+.5', '0.5'],
  ['5.', '5'],
  ['007', '7'],
  ['100.00', '100'],
  ['-1.5E-7', '-0.00000015'],
  ['1e21', '1000000000000000000000'],
  ['9007199254740993', '9007199254740993'],
])('%s prints as %s', (text, printed) => {
  expect(formatDecimal(parseDecimal(text))).toBe(printed);
});

test.each([
  '',
  '.',
  '-',
  'e5',
  '1e',
  ' 1',
  '1\n',
  '0x10',
  '12abc',
  '1,5',
  'NaN',
  'Infinity',
  '1e999999999',
  '1'.repeat(401),
])('%j is not a decimal', (text) => expect(parseDecimal(text)).toBeNull());

test.each([
  ['2.675', '0.01', '2.68'],
  ['2.665', '0.01', '2.66'],
  ['-2.675', '0.01', '-2.68'],
  ['-0.005', '0.01', '0'],
  ['2.66500000000000000001', '0.01', '2.67'],
  ['0.375', '0.25', '0.5'],
  ['2500', '1e3', '2000'],
])('%s rounds to a step of %s as %s', (value, step, rounded) => {
  expect(formatDecimal(roundToStep(toDecimal(value), toDecimal(step)))).toBe(rounded);
});

test('rounding lands within half a step, and on an even multiple at a tie', () => {
  const property = fc.property(fc.bigInt(-999n, 999n), fc.bigInt(1n, 20n), (value, step) => {
    const steps = stepsIn({ units: value * 10n, exponent: -4 }, { units: step, exponent: -3 });
    const twiceOff = Math.abs(2 * Number(value - steps * step));
    return twiceOff < step || (twiceOff === Number(step) && steps % 2n === 0n);
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});

test('every double survives printing, and decimals order as doubles do', () => {
  const double = fc.double({ noNaN: true, noDefaultInfinity: true });
  const property = fc.property(double, double, (a, b) => {
    expect(Number(formatDecimal(toDecimal(a))) === a).toBe(true);
    expect(compareDecimals(toDecimal(a), toDecimal(b))).toBe(a < b ? -1 : a > b ? 1 : 0);
  });
  fc.assert(property, { seed: 2 });
});

test('a quotient has no float noise', () => {
  expect(divideToNumber(toDecimal('-38.4'), 12n)).toBe(-3.2);
  expect(divideToNumber(toDecimal('1'), 3n)).toBe(1 / 3);
});
