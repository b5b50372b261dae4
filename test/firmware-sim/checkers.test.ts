import { expect, test } from 'vitest';
import { Chance } from '../../firmware-sim/chance.js';
import { ChannelLoss } from '../../firmware-sim/channel-loss.js';
import { wrongFigures } from '../../firmware-sim/checkers/plain-sum.js';
import { PROFILES } from '../../firmware-sim/conditions.js';

const range = { min: '-1', max: '10', step: '0.1' };
const floats = (...values) => Float64Array.from(values);

test.each([
  [
    { type: 'number', ...range, variance: true, clip: true },
    ['2', null, '31'],
    { sum: 12, mean: 6, stddev: 4, clipped: 1 },
  ],
  [{ type: 'boolean' }, [true, false], { true: 1 }],
  [{ type: 'category', categories: ['a', 'b'] }, ['b', 'b'], { counts: { a: 0, b: 2 } }],
  [{ type: 'histogram', edges: ['0', '1', '2'], clip: true }, [1, -5], { counts: [1, 1], clipped: 1 }],
  [
    { type: 'vector', length: 2, ...range },
    [floats(0.1, 1), floats(0.2, 3)],
    { sum: floats(0.3, 4), mean: floats(0.15, 2) },
  ],
  [
    { type: 'vector', length: 1, maxWeight: 9, ...range },
    [
      { values: floats(1), weight: 3 },
      { values: floats(5), weight: 1 },
    ],
    { mean: floats(2), weight: 4 },
  ],
])('the plain sum of %j accepts the right figures, and names each wrong one', (spec, readings, figures) => {
  const right = { count: 2, ...figures };
  expect(wrongFigures(spec, readings, right, 0)).toEqual([]);
  for (const [name, value] of Object.entries(right)) {
    const off = typeof value === 'number' ? value + 0.1 : (value.map?.((x) => x + 0.1) ?? { a: 1, b: 1 });
    expect(wrongFigures(spec, readings, { ...right, [name]: off }, 0)).toEqual([name]);
  }
  expect(wrongFigures(spec, readings, right, 1), 'figures of two devices must be withheld').not.toEqual([]);
});

test('bursts take their share of the time and have their mean length', () => {
  const [channel, chance] = [new ChannelLoss(), new Chance(1, 'test')];
  const link = { ...PROFILES.default, burstLoss: 0.2, burstMs: 500 };
  const lost = Array.from({ length: 300_000 }, (_, step) => channel.loses(link, 10 * step, chance));
  const [losses, bursts] = [lost.filter(Boolean).length, lost.filter((now, step) => now && !lost[step - 1]).length];
  expect(losses / lost.length).toBeCloseTo(0.2, 1);
  expect((10 * losses) / bursts / 500).toBeCloseTo(1, 1);
});
