// The few operations on exact decimals that only the merging of readings needs.
import { addDecimals, compareDecimals, multiplyDecimal, type Decimal } from '../../protocol/text/decimal.js';

export const ZERO: Decimal = { units: 0n, exponent: 0 };

export function minus(a: Decimal, b: Decimal): Decimal {
  return addDecimals(a, multiplyDecimal(b, -1n));
}

export function exceeds(a: Decimal, b: Decimal): boolean {
  return compareDecimals(a, b) > 0;
}

export function magnitude(value: Decimal): Decimal {
  return value.units < 0n ? multiplyDecimal(value, -1n) : value;
}

/** Reads what `formatDecimal` wrote. A total may have more digits than any one value is allowed. */
export function fromStored(text: string): Decimal {
  const [whole = '', fraction = ''] = text.split('.');
  return { units: BigInt(whole + fraction), exponent: 0 - fraction.length };
}
