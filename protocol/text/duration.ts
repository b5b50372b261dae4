// Durations as people write them, to and from milliseconds.
import { HushsumError } from '../../scheme/error.js';
import { addDecimals, type Decimal, formatDecimal, multiplyDecimal, toDecimal } from './decimal.js';
import { quote } from './wording.js';

export const SECOND_MS = 1000;
export const MINUTE_MS = 60 * SECOND_MS;
export const HOUR_MS = 60 * MINUTE_MS;
export const DAY_MS = 24 * HOUR_MS;
export const WEEK_MS = 7 * DAY_MS;

const MAX_DURATION_CHARACTERS = 100;
const MAX_DURATION_DAYS = 36_500;

const UNITS: [RegExp, number][] = [
  [/^(ms|msecs?|millis|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, SECOND_MS],
  [/^(m|mins?|minutes?)$/, MINUTE_MS],
  [/^(h|hrs?|hours?)$/, HOUR_MS],
  [/^(d|days?)$/, DAY_MS],
  [/^(w|wks?|weeks?)$/, WEEK_MS],
];

const AMOUNT = String.raw`(\d+(?:\.\d+)?|\.\d+)`;
const BARE = new RegExp(`^${AMOUNT}$`);
const TERM = new RegExp(String.raw`${AMOUNT}\s*([a-z]+)(?:,?\s*(?:and\s+)?(?=[\d.]))?`, 'gy');
const ISO = new RegExp(`^p(?:${AMOUNT}w)?(?:${AMOUNT}d)?(?:t(?:${AMOUNT}h)?(?:${AMOUNT}m)?(?:${AMOUNT}s)?)?$`);
const CLOCK = /^(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)$/;

type Term = [amount: string, unitMs: number];

function positionalTerms(match: RegExpExecArray | null, unitsMs: number[]): Term[] | undefined {
  if (!match) return undefined;
  return unitsMs.flatMap((unitMs, index): Term[] => {
    const amount = match[index + 1];
    return amount === undefined ? [] : [[amount, unitMs]];
  });
}

/** Empty unless the whole text is amounts with known units, largest unit first. */
function wordedTerms(text: string): Term[] {
  const terms: Term[] = [];
  let read = 0;
  for (const [whole, amount = '', word = ''] of text.matchAll(TERM)) {
    const unitMs = UNITS.find(([spelling]) => spelling.test(word))?.[1];
    if (unitMs === undefined || unitMs >= (terms.at(-1)?.[1] ?? Infinity)) return [];
    terms.push([amount, unitMs]);
    read += whole.length;
  }
  return read === text.length ? terms : [];
}

/** Milliseconds in `90s`, `1m30s`, `1.5 h`, `5 minutes`, `PT5M` or `00:05:00`. */
export function parseDuration(text: string): number {
  const plain = text.length <= MAX_DURATION_CHARACTERS ? text.trim().toLowerCase() : '';
  if (BARE.test(plain)) {
    if (Number(plain) === 0) return 0;
    throw new HushsumError(
      `${quote(text)} has no unit. Write ${plain}s for seconds, or use ms, m, h or d.`,
      'bad-argument',
    );
  }
  const terms =
    positionalTerms(ISO.exec(plain), [WEEK_MS, DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS]) ??
    positionalTerms(CLOCK.exec(plain), [HOUR_MS, MINUTE_MS, SECOND_MS]) ??
    wordedTerms(plain);
  if (terms.length === 0) {
    throw new HushsumError(
      `${quote(text)} is not a duration. Write it like 500ms, 90s, 1m30s, 1.5h or 2 days.`,
      'bad-argument',
    );
  }
  const total = terms
    .map(([amount, unitMs]): Decimal => multiplyDecimal(toDecimal(amount), BigInt(unitMs)))
    .reduce(addDecimals);
  const digits = formatDecimal(total);
  if (digits.includes('.'))
    throw new HushsumError(`${quote(text)} is not a whole number of milliseconds. Round it.`, 'bad-argument');
  if (Number(digits) > MAX_DURATION_DAYS * DAY_MS) {
    throw new HushsumError(`${quote(text)} is longer than ${MAX_DURATION_DAYS} days. Shorten it.`, 'bad-argument');
  }
  return Number(digits);
}

/** `250ms`, `1.5s`, `1m 30s`, `2d 3h`: exact to the millisecond, and `parseDuration` reads it back. */
export function formatDuration(ms: number): string {
  let rest = Math.round(ms);
  if (rest < SECOND_MS) return rest === 0 ? '0s' : `${rest}ms`;
  const parts: string[] = [];
  for (const [unit, unitMs] of Object.entries({ d: DAY_MS, h: HOUR_MS, m: MINUTE_MS })) {
    if (rest >= unitMs) parts.push(`${Math.floor(rest / unitMs)}${unit}`);
    rest %= unitMs;
  }
  if (rest > 0) parts.push(`${rest / SECOND_MS}s`);
  return parts.join(' ');
}
