// The two distributions of noise on the integers. Doubles only describe them here; the sampler draws with integers alone.

/** Laplace has P(x) ∝ exp(−|x| / scale), and Gaussian P(x) ∝ exp(−x² / (2·scale²)). */
export type Distribution = 'laplace' | 'gaussian';

/** A scale keeps this many leading bits, so rounding it up adds at most a millionth to the noise. */
const SCALE_BITS = 20;
/** Covers the rounding of the doubles from which a scale was computed. */
const SAFETY = 1 + 2 ** -40;

/** ln(2 / 2^−89). A report has at most 2^25 symbols, so some symbol outgrows its room in under 2^−64 of rounds. */
const TAIL_EXPONENT = 90 * Math.LN2;

/** Above this scale a discrete Gaussian has the continuous one's variance, to the last digit of a double. */
const SMOOTH_SCALE = 2;

/** The next scale up that is a whole number over a power of two. JSON keeps such a number exactly. */
export function exactScale(least: number): number {
  const denominator = 2 ** Math.max(0, SCALE_BITS - Math.floor(Math.log2(least)));
  return Math.ceil(least * SAFETY * denominator) / denominator;
}

/** The size that noise all but never exceeds. P(|x| > m) is below 2·exp(−m / scale), or 2·exp(−m² / (2·scale²)). */
export function roomFor(distribution: Distribution, scale: number): number {
  return Math.ceil(scale * (distribution === 'laplace' ? TAIL_EXPONENT : Math.sqrt(2 * TAIL_EXPONENT)));
}

/** The mean of `figure(|x|)` under the Gaussian, term by term. */
function gaussianMean(scale: number, figure: (size: number) => number): number {
  let [sum, mass] = [figure(0), 1];
  for (let size = roomFor('gaussian', scale); size > 0; size--) {
    const weight = 2 * Math.exp(-((size / scale) ** 2) / 2);
    sum += weight * figure(size);
    mass += weight;
  }
  return sum / mass;
}

export function varianceOf(distribution: Distribution, scale: number): number {
  if (distribution === 'laplace') return 0.5 / Math.sinh(0.5 / scale) ** 2;
  return scale > SMOOTH_SCALE ? scale ** 2 : gaussianMean(scale, (size) => size ** 2);
}

/** A size that about half of all draws exceed, and the chance that one does, to within 0.001. */
export function middleOf(distribution: Distribution, scale: number): { size: number; chanceAbove: number } {
  if (distribution === 'laplace') {
    const size = Math.floor(scale * Math.LN2);
    return { size, chanceAbove: (2 * Math.exp(-(size + 1) / scale)) / (1 + Math.exp(-1 / scale)) };
  }
  // Half of a normal distribution lies within 0.67449 standard deviations.
  const size = Math.floor(0.67449 * scale);
  return { size, chanceAbove: scale > 1000 ? 0.5 : gaussianMean(scale, (other) => Number(other > size)) };
}
