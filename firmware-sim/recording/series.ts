import type { ChannelSpec } from '../../protocol/channels/index.js';
import {
  addDecimals,
  compareDecimals,
  divideToNumber,
  formatDecimal,
  multiplyDecimal,
  stepsIn,
  toDecimal,
  type Decimal,
} from '../../protocol/text/decimal.js';
import { counted, grouped, quote } from '../../protocol/text/wording.js';
import type { Timeline } from './align.js';
import type { Recording } from './load.js';
import { isComputed, magnitude } from './numbers.js';
import type { Say } from './wording.js';

/** What each device reports for one channel. */
export interface Series {
  name: string;
  /** By time step, then by entry. A number is its exact digits, and null is a gap. */
  values: (string | boolean | null)[][];
  /** For a number: its step, and the least and greatest value. */
  range?: { min: Decimal; max: Decimal; step: Decimal };
  gaps: number;
}

/** Computed values are kept to this many decimals, and to at least this many digits of the largest. */
const COMPUTED_PLACES = 6;
/** An inferred range stays within the 2^64 steps of a number channel. */
const MAX_INFERRED_DIGITS = 18;
/** What is left of a subtraction that should give zero lies at least this many places below the other values. */
const DUST_PLACES = 10;

export function seriesOf(
  recording: Recording,
  timeline: Timeline,
  channel: number,
  given: { step?: Decimal; spec?: ChannelSpec },
  say: Say,
): Series {
  const [name, cells] = [recording.channels[channel]!, recording.values[channel]!];
  const numeric = typeof cells.find((cell) => cell !== null) === 'object';
  const step =
    given.spec?.type === 'number'
      ? toDecimal(given.spec.step)
      : numeric && !given.spec
        ? (given.step ?? inferStep(cells as (Decimal | null)[]))
        : undefined;
  let [gaps, rounded, total] = [0, 0, 0];
  let least: bigint | undefined;
  let most: bigint | undefined;

  const mean = (numbers: Decimal[]): string => {
    const [sum, count] = [numbers.reduce(addDecimals), BigInt(numbers.length)];
    if (!step) return count === 1n ? formatDecimal(sum) : String(divideToNumber(sum, count));
    const steps = stepsIn(sum, multiplyDecimal(step, count));
    if (compareDecimals(multiplyDecimal(step, steps * count), sum) !== 0) rounded++;
    if (least === undefined || steps < least) least = steps;
    if (most === undefined || steps > most) most = steps;
    total++;
    return formatDecimal(multiplyDecimal(step, steps));
  };
  /** States have no mean. A tie in time goes by the text, so that the order of rows does not matter. */
  const latest = (rows: number[]): string | boolean => {
    const last = rows.filter((row) => recording.time[row] === recording.time[rows.at(-1)!]);
    return last
      .map((row) => cells[row] as string | boolean)
      .sort()
      .at(-1)!;
  };

  const values = timeline.steps.map(({ entries }) =>
    entries.map(({ rows }) => {
      const filled = rows.filter((row) => cells[row] !== null);
      if (filled.length > 0) return numeric ? mean(filled.map((row) => cells[row] as Decimal)) : latest(filled);
      gaps++;
      return null;
    }),
  );
  if (!step) return { name, values, gaps };
  if (rounded > 0) {
    say(
      `Rounded ${grouped(rounded)} of ${counted(total, 'value')} of ${quote(name)} half to even, to the step ` +
        `${formatDecimal(step)}. ${given.spec ? 'The fleet file sets it.' : 'To keep more digits, pass a finer --step.'}`,
    );
  }
  return { name, values, gaps, range: { min: multiplyDecimal(step, least!), max: multiplyDecimal(step, most!), step } };
}

/** The largest power of ten, up to 1, that holds every value. */
export function inferStep(cells: readonly (Decimal | null)[]): Decimal {
  const values = [...new Set(cells)].filter((value): value is Decimal => value !== null && value.units !== 0n);
  const top = values.reduce((highest, value) => Math.max(highest, magnitude(value)), values.length > 0 ? -Infinity : 0);
  const telling = values.filter((value) => !(isComputed(value) && magnitude(value) <= top - DUST_PLACES));
  const exponent = telling.some(isComputed)
    ? Math.min(-COMPUTED_PLACES, top + 1 - COMPUTED_PLACES)
    : telling.reduce((finest, value) => Math.min(finest, value.exponent), 0);
  return { units: 1n, exponent: Math.max(exponent, top + 1 - MAX_INFERRED_DIGITS) };
}
