// One channel over many rounds. Amounts are added, and every other figure is averaged.
import { quantilesOf } from '../../protocol/channels/histogram.js';
import type { ChannelResult, NumberResult, VectorResult } from '../../protocol/channels/index.js';
import { noiseOf, type ChannelLabels } from '../../protocol/results/labels.js';
import {
  addDecimals,
  decimalToNumber,
  divideToNumber,
  formatDecimal,
  multiplyDecimal,
  toDecimal,
  type Decimal,
} from '../../protocol/text/decimal.js';

/** `rounds` is there when fewer rounds gave this channel's figures than gave sums. */
export type RolledChannel = ChannelResult & { rounds?: number };

/** What a channel's figures mean. Results that differ in it cannot be added. */
function meaningOf(channel: ChannelResult): string {
  const start = `${channel.unit}|${channel.amount}|`;
  if ('edges' in channel) return start + channel.edges.join();
  if ('roundingError' in channel) return start + ('weight' in channel ? 'weighted' : 'vector');
  return start + ('counts' in channel ? 'category' : 'true' in channel ? 'boolean' : 'number');
}

function isWithheld(channel: ChannelResult): boolean {
  return ('counts' in channel ? channel.counts : 'true' in channel ? channel.true : channel.mean) === null;
}

export class ChannelTally {
  private readonly meaning: string;
  /** The newest result with figures, or else the first. It lends its shape to the roll-up. */
  private model: ChannelResult;
  private rounds = 0;
  private count = 0;
  private clipped = 0;
  private noiseVariance = 0;
  private sum: Decimal = { units: 0n, exponent: 0 };
  /** The variances among devices, each times its count. */
  private spread = 0;
  private readonly counts = new Map<string, number>();
  /** The mean vectors, each times its weight or count. */
  private vector: Float64Array | undefined;
  private weight = 0;

  constructor(first: ChannelResult) {
    this.model = first;
    this.meaning = meaningOf(first);
  }

  fits(channel: ChannelResult): boolean {
    const length = 'roundingError' in channel ? channel.mean?.length : undefined;
    const sameLength = length === undefined || length === (this.vector?.length ?? length);
    return sameLength && meaningOf(channel) === this.meaning;
  }

  add(channel: ChannelResult): void {
    if (isWithheld(channel)) return;
    this.model = channel;
    this.rounds++;
    this.count += channel.count;
    if ('clipped' in channel) this.clipped += channel.clipped ?? 0;
    this.noiseVariance += noiseOf(channel) ** 2;
    if ('counts' in channel) this.addCounts(Object.entries(channel.counts ?? {}));
    else if ('true' in channel) this.addCounts([['true', channel.true ?? 0]]);
    else if ('roundingError' in channel) this.addVector(channel);
    else {
      this.sum = addDecimals(this.sum, toDecimal(channel.exactSum ?? channel.sum ?? 0));
      this.spread += channel.count * (channel.stddev ?? 0) ** 2;
    }
  }

  /** `summed` is how many rounds of the window gave sums. */
  finish(summed: number): RolledChannel {
    const { model, rounds } = this;
    if (rounds === 0) return { ...model, rounds };
    return {
      ...this.figures(),
      ...('clipped' in model && { clipped: this.clipped / rounds }),
      ...(this.noiseVariance > 0 && { noise: Math.sqrt(this.noiseVariance) / (model.amount ? 1 : rounds) }),
      ...(model.unit !== undefined && { unit: model.unit }),
      ...(model.amount && { amount: true }),
      ...(rounds < summed && { rounds }),
    };
  }

  private addCounts(counts: [string, number][]): void {
    for (const [key, count] of counts) this.counts.set(key, (this.counts.get(key) ?? 0) + count);
  }

  private addVector({ mean, weight, count }: VectorResult): void {
    if (!mean) return;
    const [vector, factor] = [(this.vector ??= new Float64Array(mean.length)), weight ?? count];
    for (let index = 0; index < vector.length; index++) vector[index]! += factor * mean[index]!;
    this.weight += factor;
  }

  private figures(): ChannelResult {
    const { model, rounds } = this;
    const count = this.count / rounds;
    const averages = [...this.counts].map(([key, total]) => [key, total / rounds] as const);
    if ('edges' in model) {
      const quantiles = quantilesOf(model.edges.map(String), [...this.counts.values()]);
      return { count, edges: model.edges, counts: averages.map(([, average]) => average), quantiles };
    }
    if ('counts' in model) return { count, counts: Object.fromEntries(averages) };
    if ('true' in model) return { count, true: averages[0]?.[1] ?? null };
    if (!('roundingError' in model)) return { count, ...this.numberFigures(model) };
    const over = (divisor: number): Float64Array | null => this.vector?.map((total) => total / divisor) ?? null;
    const total = 'weight' in model ? { weight: this.weight / rounds } : { sum: over(rounds) };
    return { count, ...total, mean: over(this.weight), roundingError: model.roundingError };
  }

  /** Either way `mean` is `sum` over the average count. */
  private numberFigures({ amount, stddev }: NumberResult & ChannelLabels): Omit<NumberResult, 'count'> {
    const [rounds, count] = [BigInt(this.rounds), BigInt(this.count)];
    if (!amount) {
      return {
        sum: divideToNumber(this.sum, rounds),
        mean: divideToNumber(this.sum, count),
        ...(stddev !== undefined && { stddev: Math.sqrt(this.spread / this.count) }),
      };
    }
    const [sum, digits] = [decimalToNumber(this.sum), formatDecimal(this.sum)];
    const mean = divideToNumber(multiplyDecimal(this.sum, rounds), count);
    return { sum, mean, ...(digits !== formatDecimal(toDecimal(sum)) && { exactSum: digits }) };
  }
}
