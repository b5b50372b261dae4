// The channel type that counts devices by bucket, and estimates quantiles from that.
import { addDecimals, compareDecimals, divideToNumber, multiplyDecimal, toDecimal } from '../text/decimal.js';
import type { ChannelBasics, ChannelType } from './channel.js';
import { readCounts } from './field.js';
import { asNumeric, isMissing, notANumber, outOfRange } from './reading.js';

export interface HistogramSpec extends ChannelBasics {
  type: 'histogram';
  /** Rising, one more than there are buckets. A bucket holds its lower edge, and the last one its upper edge too. */
  edges: string[];
}

export interface HistogramResult {
  count: number;
  edges: number[];
  counts: number[] | null;
  quantiles: Record<`p${(typeof PERCENTILES)[number]}`, number> | null;
  clipped?: number | null;
}

const PERCENTILES = [10, 25, 50, 75, 90, 99] as const;

/** Takes the values in a bucket to be spread evenly across it. Ranks are in hundredths, so that they stay whole. */
function percentile(edges: string[], counts: number[], count: number, percent: number): number {
  let rank = percent * count;
  for (const [bucket, inBucket] of counts.entries()) {
    const width = 100 * inBucket;
    if (rank <= width) {
      const fromLower = multiplyDecimal(toDecimal(edges[bucket]!), BigInt(width - rank));
      const fromUpper = multiplyDecimal(toDecimal(edges[bucket + 1]!), BigInt(rank));
      return divideToNumber(addDecimals(fromLower, fromUpper), BigInt(width));
    }
    rank -= width;
  }
  return Number(edges.at(-1));
}

/** Null if nothing was counted. A count that noise made negative stands for an empty bucket. */
export function quantilesOf(edges: string[], noisy: number[]): HistogramResult['quantiles'] {
  const counts = noisy.map((count) => Math.max(0, count));
  const count = counts.reduce((sum, inBucket) => sum + inBucket, 0);
  if (count === 0) return null;
  return Object.fromEntries(
    PERCENTILES.map((percent) => [`p${percent}`, percentile(edges, counts, count, percent)]),
  ) as HistogramResult['quantiles'];
}

export const histogramChannel: ChannelType<HistogramSpec, HistogramResult> = {
  summands: (spec) => [
    { field: 'value', length: spec.edges.length - 1, range: 1n, oneHot: true, meaning: 'count in each bucket' },
  ],

  encoder(channel) {
    const edges = channel.edges.map((text) => ({ rough: Number(text), exact: toDecimal(text) }));
    const buckets = edges.length - 1;

    /** Rounding to a double keeps order, so only equal doubles need the exact digits. */
    const compareToEdge = (value: number | string, index: number): number => {
      const { rough, exact } = edges[index]!;
      return Number(value) - rough || compareDecimals(toDecimal(value), exact);
    };

    return (raw, report) => {
      const value = asNumeric(raw);
      if (value === null) {
        if (isMissing(raw)) return 'missing';
        throw notANumber(channel);
      }
      const outside = compareToEdge(value, 0) < 0 || compareToEdge(value, buckets) > 0;
      if (outside && !channel.clip) throw outOfRange(channel, channel.edges[0]!, channel.edges[buckets]!);
      let [bucket, above] = [0, buckets];
      while (above - bucket > 1) {
        const middle = (bucket + above) >>> 1;
        if (compareToEdge(value, middle) < 0) above = middle;
        else bucket = middle;
      }
      report[channel.fields.value.offset + bucket] = 1;
      return outside ? 'clipped' : 'written';
    };
  },

  decode(channel, _limbBase, total, count) {
    const counts = readCounts(total, channel.fields.value);
    return { count, edges: channel.edges.map(Number), counts, quantiles: quantilesOf(channel.edges, counts) };
  },

  withheld: (spec, count) => ({ count, edges: spec.edges.map(Number), counts: null, quantiles: null }),
};
