// What a channel's figures must be, from the readings alone. Nothing here knows of levels, limbs or symbols.
import { asBoolean } from '../../protocol/channels/boolean.js';
import type { ChannelSpec, HistogramSpec, NumberSpec, VectorSpec } from '../../protocol/channels/index.js';
import { isMissing } from '../../protocol/channels/reading.js';
import {
  addDecimals,
  compareDecimals,
  decimalToNumber,
  roundToStep,
  toDecimal,
  type Decimal,
} from '../../protocol/text/decimal.js';

/** The figures of any channel's result. */
export type Figures = Record<string, unknown>;
/** By figure, whether the result has it right. */
type Verdicts = Record<string, boolean>;

/** For the figures that are quotients and roots. Sums and counts must be exact. */
function near(found: unknown, expected: number, tolerance: number): boolean {
  return typeof found === 'number' && Math.abs(found - expected) <= tolerance;
}

function countOf<Value>(values: Value[], test: (value: Value) => boolean): number {
  return values.reduce((count, value) => count + Number(test(value)), 0);
}

/** Each reading on the channel's grid, as given and within its range. */
function onGrid(spec: NumberSpec, readings: string[]): { given: Decimal[]; values: Decimal[] } {
  const [min, max] = [spec.min, spec.max].map((end) => roundToStep(toDecimal(end), toDecimal(spec.step)));
  const given = readings.map((reading) => roundToStep(toDecimal(reading), toDecimal(spec.step)));
  const values = given.map((x) => (compareDecimals(x, min!) < 0 ? min! : compareDecimals(x, max!) > 0 ? max! : x));
  return { given, values };
}

function numberVerdicts(spec: NumberSpec, readings: string[], found: Figures): Verdicts {
  const { given, values } = onGrid(spec, readings);
  const sum = values.reduce(addDecimals);
  const mean = decimalToNumber(sum) / values.length;
  const stated = (found.exactSum ?? found.sum) as string | number | null;
  const spread = (): boolean => {
    const origin = { ...values[0]!, units: -values[0]!.units };
    const offsets = values.map((value) => decimalToNumber(addDecimals(value, origin)));
    const middle = offsets.reduce((total, offset) => total + offset) / values.length;
    const stddev = Math.sqrt(offsets.reduce((total, offset) => total + (offset - middle) ** 2, 0) / values.length);
    return near(found.stddev, stddev, 1e-9 * stddev);
  };
  return {
    sum: stated !== null && compareDecimals(toDecimal(stated), sum) === 0,
    mean: near(found.mean, mean, 1e-12 * Math.abs(mean)),
    stddev: !spec.variance || spread(),
    clipped: !spec.clip || found.clipped === values.filter((value, index) => value !== given[index]).length,
  };
}

function bucketCounts(spec: HistogramSpec, values: number[]): number[] {
  const edges = spec.edges.map(Number);
  const counts = new Array<number>(edges.length - 1).fill(0);
  for (const value of values) counts[countOf(edges.slice(1, -1), (edge) => edge <= value)]!++;
  return counts;
}

function histogramVerdicts(spec: HistogramSpec, values: number[], found: Figures): Verdicts {
  const edges = spec.edges.map(Number);
  return {
    counts: String(found.counts) === String(bucketCounts(spec, values)),
    clipped: !spec.clip || found.clipped === countOf(values, (value) => value < edges[0]! || value > edges.at(-1)!),
  };
}

function vectorVerdicts(spec: VectorSpec, readings: unknown[], found: Figures): Verdicts {
  const weighted = spec.maxWeight !== undefined;
  const vectors = readings.map(
    (values) => (weighted ? values : { values, weight: 1 }) as { values: Float64Array; weight: number },
  );
  const step = Number(spec.step);
  const steps = new Float64Array(spec.length);
  let totalWeight = 0;
  for (const { values, weight } of vectors) {
    totalWeight += weight;
    for (let index = 0; index < steps.length; index++) steps[index]! += weight * Math.round(values[index]! / step);
  }
  // Doubles hold these figures, so each must be nearer to the right whole number of steps than to any other.
  const matches = (figure: unknown, scale: number): boolean =>
    figure instanceof Float64Array &&
    steps.every((sum, index) => near((figure[index]! * scale) / step, sum, 0.25 + Math.abs(sum) * 2 ** -50));
  return {
    mean: matches(found.mean, totalWeight),
    sum: weighted || matches(found.sum, 1),
    weight: !weighted || found.weight === totalWeight,
  };
}

function verdicts(spec: ChannelSpec, values: unknown[], found: Figures): Verdicts {
  switch (spec.type) {
    case 'number':
      return numberVerdicts(spec, values as string[], found);
    case 'boolean':
      return { true: found.true === countOf(values, (value) => asBoolean(value) === true) };
    case 'category': {
      const counts = new Map(Object.entries(found.counts ?? {}));
      return {
        counts: spec.categories.every((name) => counts.get(name) === countOf(values, (value) => value === name)),
      };
    }
    case 'histogram':
      return histogramVerdicts(spec, values.map(Number), found);
    case 'vector':
      return vectorVerdicts(spec, values, found);
  }
}

function present(spec: ChannelSpec, readings: unknown[]): unknown[] {
  return readings.filter((value) => (spec.type === 'category' ? value !== null : !isMissing(value)));
}

/** A channel's sum, its elements' sums, or its counts. None for a weighted vector, whose result has no sum. */
export function plainTotals(spec: ChannelSpec, readings: unknown[]): number[] {
  const values = present(spec, readings);
  const total = (terms: number[]): number => terms.reduce((sum, term) => sum + term, 0);
  switch (spec.type) {
    case 'number':
      return [total(onGrid(spec, values as string[]).values.map(decimalToNumber))];
    case 'boolean':
      return [countOf(values, (value) => asBoolean(value) === true)];
    case 'category':
      return spec.categories.map((name) => countOf(values, (value) => value === name));
    case 'histogram':
      return bucketCounts(spec, values.map(Number));
    case 'vector': {
      const length = spec.maxWeight === undefined ? spec.length : 0;
      return Array.from({ length }, (_, at) => total((values as Float64Array[]).map((vector) => vector[at] ?? 0)));
    }
  }
}

/** The names of the figures that are wrong for these readings. Null stands for a missing value. */
export function wrongFigures(spec: ChannelSpec, readings: unknown[], found: Figures, collusion: number): string[] {
  const values = present(spec, readings);
  if (found.count !== values.length) return ['count'];
  if (values.length < collusion + 2) {
    return ['sum', 'mean', 'stddev', 'true', 'counts', 'quantiles', 'weight'].filter((name) => found[name] != null);
  }
  return Object.entries(verdicts(spec, values, found)).flatMap(([name, right]) => (right ? [] : [name]));
}
