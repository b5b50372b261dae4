import type { ChannelSpec } from '../../protocol/channels/index.js';
import type { Scene } from './checker.js';
import { plainTotals, type Figures } from './plain-sum.js';

/** Laplace noise, whose tails are the longer, goes beyond this many deviations once in 10^12 draws. */
const MOST_DEVIATIONS = 20;
const LEAST_SAMPLES = 60;
/** The variance of a squared Laplace draw of deviation 1. */
const VARIANCE_OF_SQUARES = 5;
const MARGIN_DEVIATIONS = 7;
/** Noise of less than a few steps is mostly zero, and tells little. */
const LEAST_STEPS = 2;

function statedTotals(spec: ChannelSpec, found: Figures): unknown[] {
  if (spec.type === 'number') return [found.sum];
  if (spec.type === 'boolean') return [found.true];
  if (spec.type === 'category') return spec.categories.map((name) => (found.counts as Figures | null)?.[name]);
  return Array.from((found[spec.type === 'vector' ? 'sum' : 'counts'] ?? []) as ArrayLike<number>);
}

/** With noise no sum is exact. Each must be near the truth, and all together as far from it as the results state. */
export class NoiseCheck {
  private samples = 0;
  private squares = 0;

  constructor(private readonly scene: Scene) {}

  /** The names of the figures that are wrong for these readings. One that is withheld is not. */
  wrongFigures(spec: ChannelSpec, readings: unknown[], found: Figures): string[] {
    const { noise } = found;
    const truths = plainTotals(spec, readings);
    const errors = statedTotals(spec, found).flatMap((total, at) =>
      typeof total === 'number' ? [total - (truths[at] ?? 0)] : [],
    );
    if (errors.length === 0) return [];
    if (typeof noise !== 'number') return ['noise'];
    const step = 'step' in spec ? Number(spec.step) : 1;
    for (const error of noise >= LEAST_STEPS * step ? errors : []) {
      this.samples++;
      this.squares += (error / noise) ** 2;
    }
    return errors.every((error) => Math.abs(error) <= MOST_DEVIATIONS * Math.max(noise, step)) ? [] : ['total'];
  }

  atRest(): void {
    const ratio = this.squares / this.samples;
    const margin = MARGIN_DEVIATIONS * Math.sqrt(VARIANCE_OF_SQUARES / this.samples);
    if (this.samples < LEAST_SAMPLES || Math.abs(Math.log(ratio)) <= margin) return;
    this.scene.flag('stated-noise', `the sums had ${Math.sqrt(ratio).toFixed(2)} times the noise that they stated`);
  }
}
