// Exact decimals, in which readings are rounded and sums are printed.

/** The exact number `units × 10^exponent`. */
export interface Decimal {
  readonly units: bigint;
  readonly exponent: number;
}

/** Both are above what any double needs, and keep every power of ten cheap. */
const MAX_DECIMAL_CHARACTERS = 400;
const MAX_DECIMAL_EXPONENT = 400;

const DECIMAL = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:[eE]([+-]?\d+))?$/;

/** Digits with an optional sign, point and exponent. Null for anything else, such as '', ' 1', '0x10' or '1,5'. */
export function parseDecimal(text: string): Decimal | null {
  const match = text.length <= MAX_DECIMAL_CHARACTERS ? DECIMAL.exec(text) : null;
  if (!match) return null;
  const [, sign = '', whole = '', fraction = '', power = '0'] = match;
  if (Math.abs(Number(power)) > MAX_DECIMAL_EXPONENT) return null;
  return { units: BigInt(sign + whole + fraction), exponent: Number(power) - fraction.length };
}

/** For a value known to be a number. A double stands for its shortest decimal form, so 2.675 is exactly 2.675. */
export function toDecimal(value: string | number | bigint): Decimal {
  const decimal = parseDecimal(String(value));
  if (!decimal) throw new RangeError('expected a finite decimal number');
  return decimal;
}

/** Plain digits: no exponent, no trailing zeros, no negative zero. */
export function formatDecimal({ units, exponent }: Decimal): string {
  if (units === 0n) return '0';
  if (exponent >= 0) return `${units}${'0'.repeat(exponent)}`;
  const digits = String(units < 0n ? -units : units).padStart(1 - exponent, '0');
  const fraction = digits.slice(exponent).replace(/0+$/, '');
  return `${units < 0n ? '-' : ''}${digits.slice(0, exponent)}${fraction && '.'}${fraction}`;
}

/** The nearest double. */
export function decimalToNumber({ units, exponent }: Decimal): number {
  return Number(`${units}e${exponent}`);
}

/** Both as whole multiples of the smaller one's power of ten. */
function align(a: Decimal, b: Decimal): [bigint, bigint] {
  const shift = a.exponent - b.exponent;
  return shift >= 0 ? [a.units * 10n ** BigInt(shift), b.units] : [a.units, b.units * 10n ** BigInt(-shift)];
}

export function compareDecimals(a: Decimal, b: Decimal): -1 | 0 | 1 {
  const [x, y] = align(a, b);
  return x < y ? -1 : x > y ? 1 : 0;
}

export function addDecimals(a: Decimal, b: Decimal): Decimal {
  const [x, y] = align(a, b);
  return { units: x + y, exponent: Math.min(a.exponent, b.exponent) };
}

export function multiplyDecimal(value: Decimal, factor: bigint): Decimal {
  return { units: value.units * factor, exponent: value.exponent };
}

/** `value / step`, rounded half to even. The step is positive. A mean of n values is `stepsIn(sum, step × n)`. */
export function stepsIn(value: Decimal, step: Decimal): bigint {
  const [dividend, divisor] = align(value, step);
  const magnitude = dividend < 0n ? -dividend : dividend;
  const below = magnitude / divisor;
  const twiceRest = 2n * (magnitude % divisor);
  const nearest = twiceRest > divisor || (twiceRest === divisor && below % 2n === 1n) ? below + 1n : below;
  return dividend < 0n ? -nearest : nearest;
}

/** The nearest multiple of a positive step; a tie goes to the even multiple. */
export function roundToStep(value: Decimal, step: Decimal): Decimal {
  return multiplyDecimal(step, stepsIn(value, step));
}

/** `value / divisor` as a double, divided in decimal so that -38.4 / 12 is -3.2 and not -3.1999999999999997. */
export function divideToNumber(value: Decimal, divisor: bigint): number {
  const places = 40 + String(divisor).length;
  return decimalToNumber({ units: (value.units * 10n ** BigInt(places)) / divisor, exponent: value.exponent - places });
}
