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

/** Each with the range as it was then: a program may edit a channel of the fleet that `defineFleet` gave it. */
const grids = new WeakMap<Range, Range & { grid: Grid }>();

export function gridOf(range: Range): Grid {
  const known = grids.get(range);
  if (known?.min === range.min && known.max === range.max && known.step === range.step) return known.grid;
  const step = toDecimal(range.step);
  const lowest = stepsIn(toDecimal(range.min), step);
  const levels = stepsIn(toDecimal(range.max), step) - lowest;
  const grid = { step, lowest, levels, roundingError: divideToNumber(step, 2n) };
  grids.set(range, { min: range.min, max: range.max, step: range.step, grid });
  return grid;
}

/** The most steps by which a value on the grid is away from zero or from the grid's other end. */
export function reachOf({ lowest, levels }: Grid): bigint {
  return [-lowest, lowest + levels].reduce((most, steps) => (steps > most ? steps : most), levels);
}
