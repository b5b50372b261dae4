// The channel type that sums one number exactly, and its square if asked.
import { HushsumError } from '../../scheme/error.js';
import {
  decimalToNumber,
  divideToNumber,
  formatDecimal,
  multiplyDecimal,
  stepsIn,
  toDecimal,
} from '../text/decimal.js';
import { quote } from '../text/wording.js';
import type { ChannelBasics, ChannelType, Summand } from './channel.js';
import { readLimbs, writeLimbs } from './field.js';
import { gridOf, type Range, reachOf } from './grid.js';
import { asNumeric, isMissing, notANumber, outOfRange } from './reading.js';

export interface NumberSpec extends ChannelBasics, Range {
  type: 'number';
  variance?: boolean;
}

export interface NumberResult {
  count: number;
  sum: number | null;
  mean: number | null;
  /** Of the contributors as a whole population: the variance is divided by `count`. */
  stddev?: number | null;
  clipped?: number | null;
  /** The sum's digits, only when a double cannot hold them all. */
  exactSum?: string;
}

/** Room for any 64-bit counter. */
const MAX_LEVELS = 2n ** 64n;
/** Below this reach every level is a safe integer. */
const MAX_FLOAT_REACH = 2n ** 52n;
/** Levels below this have a square that is a safe integer. */
const MAX_FLOAT_ROOT = 2 ** 26;
/** The value, the step and their quotient each carry a relative error of at most 2^−53; this covers all three. */
const QUOTIENT_ERROR = 2 ** -50;

export const numberChannel: ChannelType<NumberSpec, NumberResult> = {
  summands(spec) {
    const { levels, roundingError } = gridOf(spec);
    if (levels > MAX_LEVELS) {
      throw new HushsumError(
        `Channel ${quote(spec.name)} could overflow: it has more than 2^64 steps from min to max. Use a larger step or a narrower range.`,
        'bad-fleet',
      );
    }
    const value: Summand = { field: 'value', length: 1, range: levels, meaning: 'sum of the values', roundingError };
    if (!spec.variance) return [value];
    return [value, { field: 'square', length: 1, range: levels ** 2n, meaning: 'sum of the squared values' }];
  },

  encoder(channel, limbBase) {
    const grid = gridOf(channel);
    const [step, lowest, levels] = [Number(channel.step), Number(grid.lowest), Number(grid.levels)];
    const fitsFloats = reachOf(grid) < MAX_FLOAT_REACH;
    const { value: valueField, square } = channel.fields;

    const levelOf = (value: number | string): number | bigint => {
      const quotient = Number(value) / step;
      const nearest = Math.round(quotient);
      const clearOfTie = Math.abs(quotient - nearest) < 0.5 - Math.abs(quotient) * QUOTIENT_ERROR;
      return fitsFloats && clearOfTie ? nearest - lowest : stepsIn(toDecimal(value), grid.step) - grid.lowest;
    };

    return (raw, report) => {
      const value = asNumeric(raw);
      if (value === null) {
        if (isMissing(raw)) return 'missing';
        throw notANumber(channel);
      }
      let level = levelOf(value);
      const outside = typeof level === 'number' ? level < 0 || level > levels : level < 0n || level > grid.levels;
      if (outside) {
        if (!channel.clip) throw outOfRange(channel, channel.min, channel.max);
        level = level < 0 ? 0 : grid.levels;
      }
      writeLimbs(report, valueField, limbBase, level);
      if (square) {
        const squared = typeof level === 'number' && level < MAX_FLOAT_ROOT ? level * level : BigInt(level) ** 2n;
        writeLimbs(report, square, limbBase, squared);
      }
      return outside ? 'clipped' : 'written';
    };
  },

  decode(channel, limbBase, total, count) {
    const { step, lowest } = gridOf(channel);
    const n = BigInt(count);
    const levelSum = readLimbs(total, channel.fields.value, limbBase);
    const exact = multiplyDecimal(step, levelSum + n * lowest);
    const sum = decimalToNumber(exact);
    const result: NumberResult = { count, sum, mean: divideToNumber(exact, n) };
    if (channel.fields.square) {
      // n² times the variance, in integers, so a large mean cancels nothing. Only noise or a lie can make it negative.
      const spread = n * readLimbs(total, channel.fields.square, limbBase) - levelSum ** 2n;
      const stddev = (Math.sqrt(Math.max(0, Number(spread))) / count) * Number(channel.step);
      result.stddev = Number(stddev.toPrecision(15));
    }
    const digits = formatDecimal(exact);
    if (digits !== formatDecimal(toDecimal(sum))) result.exactSum = digits;
    return result;
  },

  withheld: (spec, count) => ({ count, sum: null, mean: null, ...(spec.variance && { stddev: null }) }),
};
