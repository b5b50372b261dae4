// The whole numbers of steps that stand for a channel's values.
import { type Decimal, divideToNumber, stepsIn, toDecimal } from '../text/decimal.js';

export interface Range {
  min: string;
  max: string;
  step: string;
}

/**
 * The multiples of the step from `lowest × step` to `(lowest + levels) × step`. The grid is anchored at zero and not
 * at `min`, so that a reading rounds alike whatever the range, and every sum is a multiple of the step.
 */
export interface Grid {
  step: Decimal;
  lowest: bigint;
  levels: bigint;
  roundingError: number;
}

export function gridOf(range: Range): Grid {
  const step = toDecimal(range.step);
  const lowest = stepsIn(toDecimal(range.min), step);
  const levels = stepsIn(toDecimal(range.max), step) - lowest;
  return { step, lowest, levels, roundingError: divideToNumber(step, 2n) };
}

/** The most steps by which a value on the grid is away from zero or from the grid's other end. */
export function reachOf({ lowest, levels }: Grid): bigint {
  return [-lowest, lowest + levels].reduce((most, steps) => (steps > most ? steps : most), levels);
}
