// The channel type that sums a list of numbers element by element, with or without weights.
import { HushsumError } from '../../scheme/error.js';
import { quantiseInto } from '../../scheme/kernels/kernels.js';
import { type Decimal, decimalToNumber, divideToNumber, multiplyDecimal } from '../text/decimal.js';
import { counted, grouped, quote } from '../text/wording.js';
import type { ChannelBasics, ChannelType, Summand } from './channel.js';
import { type Field, readLimbs, type Total, writeLimbs, writeLimbVector } from './field.js';
import { gridOf, type Range, reachOf } from './grid.js';
import { asNumeric, isMissing, outOfRange, type Reading, refusal } from './reading.js';

export interface VectorSpec extends ChannelBasics, Range {
  type: 'vector';
  length: number;
  /** Present in a weighted vector, whose value in a reading is `{ values, weight }`. */
  maxWeight?: number;
}

export interface VectorResult {
  count: number;
  /** Not in a weighted vector. */
  sum?: Float64Array | null;
  mean: Float64Array | null;
  /** The total weight, in a weighted vector. */
  weight?: number | null;
  /** The most by which rounding moves an element of `mean`. */
  roundingError: number;
  clipped?: number | null;
}

type Floats = Float32Array | Float64Array;
type FloatGrid = Parameters<typeof quantiseInto>[2];

/** Elements are rounded in doubles, whose own error stays below a thousandth of a step within this reach. */
const MAX_VECTOR_REACH = 2n ** 40n;
const MAX_KERNEL_LEVELS = 2 ** 31 - 1;

function floatsOf(channel: VectorSpec, value: unknown): Floats {
  const isList = Array.isArray(value) || (ArrayBuffer.isView(value) && !(value instanceof DataView));
  if (!isList || (value as ArrayLike<unknown>).length !== channel.length) {
    throw refusal(channel, `needs a list of exactly ${counted(channel.length, 'number')}. Send one of that length.`);
  }
  if (value instanceof Float32Array || value instanceof Float64Array) return value;
  const list = value as ArrayLike<unknown>;
  const floats = new Float64Array(list.length);
  for (let index = 0; index < floats.length; index++) {
    const element = list[index];
    floats[index] = typeof element === 'number' ? element : Number(asNumeric(element) ?? NaN);
  }
  return floats;
}

function weighed(channel: VectorSpec, value: unknown): { values: Floats; weight: number } {
  if (channel.maxWeight === undefined) return { values: floatsOf(channel, value), weight: 1 };
  const { values, weight: rawWeight } = value as Reading;
  const weight = Number(asNumeric(rawWeight) ?? NaN);
  // A weight of 0 would let a device count towards minDevices while hiding nobody.
  if (!Number.isInteger(weight) || weight < 1) {
    throw refusal(channel, 'is weighted. Send {"values":[…],"weight":N}, where N is a whole number from 1.');
  }
  return { values: floatsOf(channel, values), weight };
}

/** What `quantiseInto` does at weight 1, for more levels than it can hold. */
function quantiseWide(out: Float64Array, values: Floats, grid: FloatGrid): ReturnType<typeof quantiseInto> {
  let clipped = 0;
  for (let index = 0; index < values.length; index++) {
    const quotient = (values[index]! - grid.min) / grid.step;
    const up = Math.round(quotient);
    const level = up - quotient === 0.5 && up % 2 !== 0 ? up - 1 : up;
    const outside = level < 0 || level > grid.levels;
    if (!Number.isFinite(values[index]) || (outside && !grid.clip)) return { firstBad: index, clipped };
    if (outside) clipped++;
    out[index] = Math.min(Math.max(level, 0), grid.levels);
  }
  return { firstBad: -1, clipped };
}

function quantise(
  report: Uint32Array,
  field: Field,
  base: number,
  values: Floats,
  grid: FloatGrid,
): ReturnType<typeof quantiseInto> {
  const firstLimb = report.subarray(field.offset, field.offset + field.length);
  if (field.limbs === 1) return quantiseInto(firstLimb, values, grid);
  const wide = grid.levels > MAX_KERNEL_LEVELS ? new Float64Array(field.length) : null;
  const outcome = wide ? quantiseWide(wide, values, grid) : quantiseInto(firstLimb, values, { ...grid, weight: 1 });
  writeLimbVector(report, field, base, wide ?? firstLimb, grid.weight);
  return outcome;
}

/** Each element's total in levels. `summands` has proved that, noise apart, all of these are safe integers. */
function totalLevels(total: Total, { offset, length, limbs }: Field, base: number): Total | Float64Array {
  if (limbs === 1) return total.subarray(offset, offset + length);
  const levels = new Float64Array(length);
  for (let limb = 0, scale = 1; limb < limbs; limb++, scale *= base) {
    const start = offset + limb * length;
    for (let index = 0; index < length; index++) levels[index]! += total[start + index]! * scale;
  }
  return levels;
}

function gcd(a: bigint, b: bigint): bigint {
  return b === 0n ? a : gcd(b, a % b);
}

/** `(levels + shift) × step / divisor`. Dividing two exact integers rounds once, so 3 steps of 0.1 come out as 0.3. */
function scaled(levels: Total | Float64Array, shift: bigint, step: Decimal, divisor: bigint): Float64Array {
  const power = 10n ** BigInt(Math.abs(step.exponent));
  const [over, under] = step.exponent < 0 ? [step.units, divisor * power] : [step.units * power, divisor];
  const common = gcd(over, under);
  const [numerator, denominator] = [Number(over / common), Number(under / common)];
  const inexact = BigInt(numerator) * common !== over || BigInt(denominator) * common !== under;
  // A step such as 1e-30 has short multiples but no exact fraction in doubles. Only it pays for exact division.
  if (inexact && /^\d{1,6}0*$/.test(String(step.units))) {
    return Float64Array.from(levels, (level) => divideToNumber(multiplyDecimal(step, BigInt(level) + shift), divisor));
  }
  return scaledByFraction(levels, Number(shift), numerator, denominator);
}

function scaledByFraction(levels: Total | Float64Array, shift: number, over: number, under: number): Float64Array {
  const out = new Float64Array(levels.length);
  for (let index = 0; index < out.length; index++) out[index] = ((levels[index]! + shift) * over) / under;
  return out;
}

export const vectorChannel: ChannelType<VectorSpec, VectorResult> = {
  summands(spec, devices) {
    const grid = gridOf(spec);
    const maxWeight = BigInt(spec.maxWeight ?? 1);
    if (reachOf(grid) > MAX_VECTOR_REACH || reachOf(grid) * maxWeight * BigInt(devices) > Number.MAX_SAFE_INTEGER) {
      const cures = spec.maxWeight === undefined ? ' or a narrower range' : ', a narrower range or a lower maxWeight';
      throw new HushsumError(
        `Channel ${quote(spec.name)} could overflow: an element needs more than 2^40 steps, or the fleet's total more than 2^53. Use a larger step${cures}.`,
        'bad-fleet',
      );
    }
    const { levels, roundingError } = grid;
    const value: Summand = { field: 'value', length: spec.length, range: levels, meaning: 'sum of each element' };
    if (spec.maxWeight === undefined) return [{ ...value, roundingError }];
    return [
      { ...value, range: levels * maxWeight, meaning: 'weighted sum of each element', roundingError },
      { field: 'weight', length: 1, range: maxWeight, meaning: 'sum of the weights' },
    ];
  },

  encoder(channel, limbBase) {
    const { step, lowest, levels } = gridOf(channel);
    const { fields, clip = false, maxWeight = 1 } = channel;
    const min = decimalToNumber(multiplyDecimal(step, lowest));
    const grid = { min, step: Number(channel.step), levels: Number(levels), clip };

    return (raw, report) => {
      if (isMissing(raw)) return 'missing';
      const { values, weight: wanted } = weighed(channel, raw);
      if (wanted > maxWeight && !clip) throw outOfRange(channel, '1', grouped(maxWeight), 'a weight');
      const weight = Math.min(wanted, maxWeight);
      const { firstBad, clipped } = quantise(report, fields.value, limbBase, values, { ...grid, weight });
      if (firstBad >= 0) {
        if (Number.isFinite(values[firstBad])) throw outOfRange(channel, channel.min, channel.max, 'an element');
        throw refusal(channel, 'has an element that is not a finite number. Send a number in every place.');
      }
      if (fields.weight) writeLimbs(report, fields.weight, limbBase, weight);
      return clipped > 0 || weight < wanted ? 'clipped' : 'written';
    };
  },

  decode(channel, limbBase, total, count) {
    const { step, lowest, roundingError } = gridOf(channel);
    const { fields } = channel;
    // Only lying devices can make the total weight zero, which must not reach the division.
    const weight = (fields.weight && readLimbs(total, fields.weight, limbBase)) || BigInt(count);
    const levels = totalLevels(total, fields.value, limbBase);
    const mean = scaled(levels, weight * lowest, step, weight);
    if (fields.weight) return { count, mean, weight: Number(weight), roundingError };
    return { count, sum: scaled(levels, weight * lowest, step, 1n), mean, roundingError };
  },

  withheld(spec, count) {
    const { roundingError } = gridOf(spec);
    if (spec.maxWeight === undefined) return { count, sum: null, mean: null, roundingError };
    return { count, mean: null, weight: null, roundingError };
  },
};
