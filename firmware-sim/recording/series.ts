// Puts a channel's values on a grid of steps.
import type { Take } from '../../protocol/channels/channel.js';
import type { ChannelSpec } from '../../protocol/channels/index.js';
import { compareDecimals, formatDecimal, multiplyDecimal, stepsIn, type Decimal } from '../../protocol/text/decimal.js';
import { counted, grouped, quote } from '../../protocol/text/wording.js';
import type { Timeline } from './align.js';
import type { Report } from './combine.js';
import type { Recording } from './load.js';
import { isComputed, magnitude } from './numbers.js';
import type { Say } from './wording.js';

/** What each device reports for one channel. */
export interface Series {
  name: string;
  unit?: string;
  take: Take;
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

/** Rounds what the devices report to the channel's step, if it has one, and finds its range. */
export function seriesOf(
  recording: Recording,
  timeline: Timeline<Report>,
  channel: number,
  given: { step?: Decimal; spec?: ChannelSpec; take: Take },
  say: Say,
): Series {
  const { step, take } = given;
  const basics = { name: recording.channels[channel]!, unit: recording.units[channel], take };
  let [gaps, rounded, total] = [0, 0, 0];
  let least: bigint | undefined;
  let most: bigint | undefined;

  const onStep = (value: Decimal): string => {
    if (!step) return formatDecimal(value);
    const steps = stepsIn(value, step);
    if (compareDecimals(multiplyDecimal(step, steps), value) !== 0) rounded++;
    if (least === undefined || steps < least) least = steps;
    if (most === undefined || steps > most) most = steps;
    total++;
    return formatDecimal(multiplyDecimal(step, steps));
  };

  const values = timeline.steps.map(({ entries }) =>
    entries.map((entry) => {
      const value = entry.values[channel] ?? null;
      if (value === null) gaps++;
      return value !== null && typeof value === 'object' ? onStep(value) : value;
    }),
  );
  if (!step) return { ...basics, values, gaps };
  if (rounded > 0) {
    say(
      `Rounded ${grouped(rounded)} of ${counted(total, 'value')} of ${quote(basics.name)} half to even, to the step ` +
        `${formatDecimal(step)}. ${given.spec ? 'The fleet file sets it.' : 'To keep more digits, pass a finer --step.'}`,
    );
  }
  const range = { min: multiplyDecimal(step, least ?? 0n), max: multiplyDecimal(step, most ?? 0n), step };
  return { ...basics, values, gaps, range };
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
