import { describe, expect, it } from 'vitest';
import { budgetFor, rhoFor, scaleFor } from '../../scheme/noise/accounting.js';
import { exactScale, middleOf, roomFor, varianceOf } from '../../scheme/noise/distribution.js';
import { NoiseSampler } from '../../scheme/noise/sampler.js';
import { seededBytes } from './reference-algebra.js';

const DRAWS = 200_000;

const weightOf = (distribution, scale) => (x) =>
  Math.exp(distribution === 'laplace' ? -Math.abs(x) / scale : -((x / scale) ** 2) / 2);

/** Every integer that matters, with its probability by the definition. */
function exactly(distribution, scale) {
  const reach = Math.ceil(80 * scale) + 2;
  const values = Array.from({ length: 2 * reach + 1 }, (_, index) => index - reach);
  const weights = values.map(weightOf(distribution, scale));
  const mass = weights.reduce((sum, weight) => sum + weight);
  return values.map((value, index) => [value, weights[index] / mass]);
}

function draws(distribution, scale) {
  return Array.from(
    { length: DRAWS },
    new NoiseSampler(seededBytes(`${distribution} ${scale}`)).source(distribution, scale),
  );
}

/** Pearson's statistic, in standard deviations of a normal variable (Wilson and Hilferty). Thin bins join the next. */
function misfit(values, probabilities) {
  const seen = new Map();
  for (const value of values) seen.set(value, (seen.get(value) ?? 0) + 1);
  const bins = [{ due: 0, found: 0 }];
  for (const [value, probability] of probabilities) {
    if (bins.at(-1).due >= 20) bins.push({ due: 0, found: 0 });
    bins.at(-1).due += probability * values.length;
    bins.at(-1).found += seen.get(value) ?? 0;
  }
  const last = bins.pop();
  bins.push({ due: bins.at(-1).due + last.due, found: bins.pop().found + last.found });
  expect(bins.reduce((sum, { found }) => sum + found, 0)).toBe(values.length);
  const statistic = bins.reduce((sum, { due, found }) => sum + (found - due) ** 2 / due, 0);
  const spread = 2 / (9 * (bins.length - 1));
  return (Math.cbrt(statistic / (bins.length - 1)) - 1 + spread) / Math.sqrt(spread);
}

describe.each(['laplace', 'gaussian'])('discrete %s noise', (distribution) => {
  it.each([0.25, exactScale(0.3), 0.5, 1, exactScale(1.7), 3, exactScale(41.3)])(
    'fits exactly at scale %f',
    (scale) => {
      const values = draws(distribution, scale);
      expect(misfit(values, exactly(distribution, scale))).toBeLessThan(3.5);
      expect(misfit(values, exactly(distribution, 1.06 * scale))).toBeGreaterThan(4);
    },
  );

  it('is all zeros at a tiny scale', () => {
    expect(new Set(draws(distribution, exactScale(0.001)))).toEqual(new Set([0]));
  });

  it('keeps its shape and every low bit at the largest scale that a sum can hold', () => {
    const scale = exactScale(2 ** 30 / roomFor(distribution, 1));
    const values = draws(distribution, scale);
    // On this scale the integers are as good as continuous, so a hundredth of the scale stands for one step.
    const coarse = values.map((value) => Math.round((100 * value) / scale) + 0);
    expect(misfit(coarse, exactly(distribution, 100))).toBeLessThan(3.5);
    const lowBytes = Array.from({ length: 256 }, (_, byte) => [byte, 1 / 256]);
    expect(
      misfit(
        values.map((value) => value & 255),
        lowBytes,
      ),
    ).toBeLessThan(3.5);
  });

  it.each([0.05, 0.4, 1, 1.99, 2.01, 30, 1001])('has the stated variance, middle and room at scale %f', (scale) => {
    const probabilities = exactly(distribution, scale);
    const mean = (figure) => probabilities.reduce((sum, [value, chance]) => sum + chance * figure(Math.abs(value)), 0);
    const { size, chanceAbove } = middleOf(distribution, scale);
    const room = roomFor(distribution, scale);
    expect(varianceOf(distribution, scale) / mean((x) => x ** 2)).toBeCloseTo(1, 10);
    expect(Math.abs(chanceAbove - mean((x) => x > size))).toBeLessThan(0.001);
    expect(mean((x) => x > room) * 2 ** 25).toBeLessThan(2 ** -64);
  });

  it('refuses a scale that is not an exact fraction of small numbers', () => {
    for (const scale of [0, NaN, 0.1, 2 ** 31])
      expect(() => new NoiseSampler(seededBytes(0)).source(distribution, scale)).toThrow(/exact scale/);
  });
});

describe('accounting', () => {
  // OpenDP 0.14 tests its conversion on these, in src/combinators/measure_cast/zCDP_to_approxDP/test.rs:
  // Gaussian noise of scale 4 at sensitivity 1, which is ρ = 1/32.
  it.each([
    [0.6880024554878085, 1e-3],
    [0, 0.1508457845622862],
  ])('agrees with OpenDP at ε = %f, δ = %f', (epsilon, delta) => {
    expect(rhoFor(epsilon, delta)).toBeCloseTo(1 / 32, 13);
    expect(scaleFor(budgetFor(epsilon, delta), 1, 1, 1)).toBeCloseTo(4, 4);
  });

  it('is never looser than ε = ρ + 2·√(ρ·ln(1/δ)), over all that a fleet file allows', () => {
    for (const epsilon of [0.001, 0.1, 1, 30, 1000]) {
      for (const delta of [1e-30, 1e-9, 0.01]) {
        const simple = (Math.sqrt(epsilon - Math.log(delta)) - Math.sqrt(-Math.log(delta))) ** 2;
        expect(rhoFor(epsilon, delta)).toBeGreaterThan(simple);
      }
    }
  });

  it.each([
    [1, null],
    [0.3, null],
    [1, 1e-6],
    [0.1, 1e-9],
    [8, 0.01],
  ])('keeps its promise of ε = %f, δ = %s by the definition, with little to spare', (epsilon, delta) => {
    const budget = budgetFor(epsilon, delta);
    const probabilities = exactly(budget.distribution, scaleFor(budget, 1, 1, 5)).map(([, chance]) => chance);
    const deltaAt = (allowed) =>
      probabilities
        .slice(5)
        .reduce((sum, chance, x) => sum + Math.max(0, chance - Math.exp(allowed) * probabilities[x]), 0);
    expect(deltaAt(epsilon)).toBeLessThanOrEqual(delta ?? 0);
    expect(deltaAt(0.75 * epsilon)).toBeGreaterThan(delta ?? 0);
  });
});
