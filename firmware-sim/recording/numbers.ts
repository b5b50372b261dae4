// Reads one text as a number, in every way that it can be read.
import { parseDecimal, roundToStep, type Decimal } from '../../protocol/text/decimal.js';
import type { Meanings } from './convention.js';
import type { DecimalMark } from './options.js';

const EXPONENT = String.raw`(?:e[+-]?\d+)?`;
/** Thousands are split by the other mark, a space or an apostrophe, and never start with 0. */
const form = (mark: string, group: string): RegExp =>
  new RegExp(String.raw`^[+-]?(?:\d*|[1-9]\d{0,2}([${group} '’])\d{3}(?:\1\d{3})*)(?:[${mark}]\d*)?${EXPONENT}$`, 'i');
const FORMS = [
  ['point', form('.', ','), /[, '’]/g],
  ['comma', form(',', '.'), /[. '’]/g],
] as const;

const MAX_CELL_WITH_UNIT = 64;
/** A unit has no digit but the power in `m3`, so that neither `0x10` nor `1e999` has one. */
const UNIT_AFTER =
  /^(?<digits>.*?\d)\s*(?<unit>(?![eE][+-]?\d)[\p{L}\p{Sc}\p{So}%‰](?:[\p{L}\p{Sc}\p{So}%²³/·() ]|(?<=m|ft)[23]){0,15})$/u;
const UNIT_BEFORE = /^(?<sign>[-+−]?)(?<unit>[A-Z]{0,2}\p{Sc}|[A-Z]{3}(?=\s))\s*(?<digits>.*\d)$/u;

/** No instrument reports this many digits: they come from printing a binary fraction. */
const NOISY_DIGITS = 14;
/** Noise is told from data by lying this many places below the last real digit, and below the first. */
const QUIET_PLACES = 4;
const LEAST_NOISE_DEPTH = 9;

export function readNumber(original: string): Meanings<DecimalMark, Decimal> {
  const text = original
    .replace(/[＋-９]/g, (wide) => wide.normalize('NFKC'))
    .replace(/^[−–]/, '-')
    .replace(/\s/g, ' ');
  return FORMS.flatMap(([mark, pattern, groups]) => {
    const value = pattern.test(text) ? parseDecimal(text.replace(groups, '').replace(',', '.')) : null;
    return value ? [[mark, withoutTrailingZeros(value)] as const] : [];
  });
}

/** `21.5 °C`, `-$0.13` or `EUR 4,20`, taken apart. Undefined unless the text is a number with a unit. */
export function splitUnit(text: string): { digits: string; unit: string } | undefined {
  if (text.length > MAX_CELL_WITH_UNIT) return undefined;
  const { sign = '', digits, unit } = (UNIT_AFTER.exec(text) ?? UNIT_BEFORE.exec(text))?.groups ?? {};
  if (digits === undefined || unit === undefined || readNumber(sign + digits).length === 0) return undefined;
  return { digits: sign + digits, unit };
}

function withoutTrailingZeros({ units, exponent }: Decimal): Decimal {
  if (units === 0n) return { units, exponent: 0 };
  for (; units % 10n === 0n; exponent++) units /= 10n;
  return { units, exponent };
}

function digitCount({ units }: Decimal): number {
  return String(units < 0n ? -units : units).length;
}

/** The power of ten of the first digit. */
export function magnitude(value: Decimal): number {
  return digitCount(value) + value.exponent - 1;
}

/** Whether a value has so many digits that it must have been computed, as a third or a mean is. */
export function isComputed(value: Decimal): boolean {
  return value.exponent < -QUIET_PLACES && digitCount(value) >= NOISY_DIGITS;
}

/** 7.098000000000001 and the 32-bit 21.299999237060547 become 7.098 and 21.3. Any other value is returned itself. */
export function withoutNoise(value: Decimal): Decimal {
  // A tiny value may be nothing but noise, which only the rest of its channel can tell.
  if (!isComputed(value) || magnitude(value) < -LEAST_NOISE_DEPTH) return value;
  const digits = String(value.units < 0n ? -value.units : value.units);
  const run = new RegExp(`(0{${QUIET_PLACES},}|9{${QUIET_PLACES},})`, 'g');
  for (const { index, 0: quiet } of digits.matchAll(run)) {
    if (index + quiet.length < LEAST_NOISE_DEPTH) continue;
    const exponent = Math.min(0, magnitude(value) - index + 1);
    if (exponent - QUIET_PLACES < magnitude(value) - index - quiet.length + 1) continue;
    return withoutTrailingZeros(roundToStep(value, { units: 1n, exponent }));
  }
  const double = Number(`${value.units}e${value.exponent}`);
  if (Math.fround(double) !== double) return value;
  // Up to six digits survive a 32-bit float, and most values of seven do.
  for (let precision = 1; precision <= 7; precision++) {
    const short = double.toPrecision(precision);
    if (Math.fround(Number(short)) === double) return withoutTrailingZeros(parseDecimal(short)!);
  }
  return value;
}
