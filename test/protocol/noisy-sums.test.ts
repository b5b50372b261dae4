import { describe, expect, it } from 'vitest';
import { NoiseStream } from '../../dealer/deal/noise-stream.js';
import { decodeTotal, describeSums, encodeReading, totalFault } from '../../protocol/channels/layout.js';
import { runsOf } from '../../protocol/channels/runs.js';
import { parseFleet } from '../../protocol/fleet/fleet-file.js';
import { rhoFor } from '../../scheme/noise/accounting.js';
import { seededBytes } from '../scheme/reference-algebra.js';
import { mod } from '../support/bigint-field.js';
import { layoutOf, totalOf } from './plain-round.js';

const DEVICES = 1000;
const noisy = (channels, noise) => layoutOf(channels, DEVICES, undefined, { delta: null, rounds: 1, ...noise });

const CHANNELS = {
  temp: { type: 'number', min: -40, max: 85, step: 0.1, optional: true, clip: true, variance: true },
  wide: { type: 'number', min: -1e9, max: 1e9, step: 1 },
  door: { type: 'boolean' },
  mode: { type: 'category', categories: ['a', 'b', 'c'] },
  load: { type: 'histogram', edges: [0, 1, 2, 3] },
  plain: { type: 'vector', length: 2, min: -1, max: 1, step: 0.01 },
  model: { type: 'vector', length: 2, min: -1, max: 1, step: 0.001, maxWeight: 500 },
};
const model = (x, weight) => ({ values: [x, x], weight });
const READING = {
  temp: 21.5,
  wide: -12_345,
  door: true,
  mode: 'b',
  load: 1.5,
  plain: [0.5, -1],
  model: model(0.25, 400),
};

describe.each([
  ['Laplace', { epsilon: 6, rounds: 2 }],
  ['Gaussian', { epsilon: 3, delta: 1e-6, rounds: 2 }],
])('%s noise', (_, noise) => {
  const layout = noisy(CHANNELS, noise);

  it.each([1000, 600])('is as large as stated, and has no bias, on every figure of %i devices', (devices) => {
    const ROUNDS = 2500;
    const exact = totalOf(layout, [READING], devices);
    const stream = new NoiseStream(layout, seededBytes(devices));
    const results = Array.from({ length: ROUNDS }, () => {
      const total = new Uint32Array(layout.symbols);
      // In two parts, as when a tile ends inside a round.
      stream.fill(total.subarray(0, 4));
      stream.fill(total.subarray(4));
      total.forEach((symbol, j) => (total[j] = (symbol + exact[j]) % layout.prime));
      expect(totalFault(layout, total, devices)).toBeNull();
      return decodeTotal(layout, total, devices, 1);
    });
    const stated = (channel, sum) =>
      describeSums(layout).find((each) => each.channel === channel && sum.test(each.sum)).noise;
    const figures = [
      [({ temp }) => temp.sum, 21.5, results[0].temp.noise],
      [({ temp }) => temp.count, 1, stated('temp', /with a value/)],
      [({ temp }) => temp.clipped, 0, stated('temp', /clipped/)],
      [({ wide }) => wide.sum, -12_345, results[0].wide.noise],
      [({ door }) => door.true, 1, results[0].door.noise],
      [({ mode }) => mode.counts.a, 0, results[0].mode.noise],
      [({ load }) => load.counts[1], 1, results[0].load.noise],
      [({ plain }) => plain.sum[1], -1, results[0].plain.noise],
      [({ model }) => model.mean[0] * model.weight, 100, results[0].model.noise],
      [({ model }) => model.weight, 400, stated('model', /weights/)],
    ];
    for (const [figure, each, deviation] of figures) {
      const errors = results.map((result) => (figure(result) - devices * each) / deviation);
      const mean = (power) => errors.reduce((sum, error) => sum + error ** power, 0) / ROUNDS;
      expect(Math.abs(mean(1)), String(figure)).toBeLessThan(0.08);
      expect(Math.abs(Math.sqrt(mean(2)) - 1), String(figure)).toBeLessThan(0.08);
    }
    expect(stated('temp', /the values/)).toBe(results[0].temp.noise);
  });

  it('hides the change between any two reports within the budget, and wastes little of it', () => {
    const low = { wide: -1e9, door: false, mode: 'a', load: 0, plain: [-1, -1], model: model(-1, 1) };
    const high = { temp: 99, wide: 1e9, door: true, mode: 'c', load: 3, plain: [1, 1], model: model(1, 500) };
    const spent = (first, second) => {
      const [a, b] = [encodeReading(layout, first), encodeReading(layout, second)];
      const costs = [...runsOf(layout).values()].flatMap(({ offset, length, scale }) =>
        Array.from({ length }, (_, j) => Math.abs(a[offset + j] - b[offset + j]) / scale),
      );
      expect(costs).toHaveLength(layout.symbols - 1);
      const loss = costs.reduce((sum, cost) => sum + (noise.delta ? cost ** 2 / 2 : cost), 0);
      return (loss * noise.rounds) / (noise.delta ? rhoFor(noise.epsilon, noise.delta) : noise.epsilon);
    };
    // This reading fills the low limbs, which the largest one does not.
    const full = { ...high, wide: -1e9 + (Math.floor(2e9 / layout.limbBase) * layout.limbBase - 1) };
    for (const other of [high, full, READING]) expect(spent(low, other)).toBeLessThanOrEqual(1);
    expect(spent(low, full)).toBeGreaterThan(0.9);
  });

  it('has room on both sides of every total, and fails one beyond it', () => {
    const runs = [...runsOf(layout).values()];
    const faultAt = ({ offset }, value) => {
      const total = new Uint32Array(layout.symbols).with(offset, mod(BigInt(value), layout.prime));
      total[layout.symbols - 1] = mod(BigInt(DEVICES) + BigInt(offset + 2) * BigInt(value), layout.prime);
      return totalFault(layout, total, DEVICES)?.code;
    };
    for (const run of runs) {
      const most = DEVICES * run.top + run.room;
      expect(most + run.room).toBeLessThan(layout.prime);
      expect(run.room / run.scale).toBeGreaterThan(noise.delta ? 11 : 62);
      const faults = [-run.room - 1, -run.room, most, most + 1].map((value) => faultAt(run, value));
      expect(faults).toEqual(['impossible-total', undefined, undefined, 'impossible-total']);
    }
  });
});

describe('a noisy total', () => {
  const decoded = (channel, ...sums) => {
    const layout = noisy({ x: channel }, { epsilon: 1 });
    const total = Uint32Array.from([...sums, 0], (sum) => mod(BigInt(sum), layout.prime));
    return decodeTotal(layout, total, 10, 1).x;
  };

  it('gives a plain number the textbook noise of √2 · range / ε', () => {
    const { sum, mean, noise } = decoded({ type: 'number', min: 0, max: 5, step: 0.001 }, -1500);
    expect([sum, mean]).toEqual([-1.5, -0.15]);
    expect(noise).toBeCloseTo(5 * Math.SQRT2, 4);
  });

  it('is withheld by its noisy count or weight', () => {
    const optional = { type: 'number', min: 0, max: 9, step: 1, optional: true };
    expect(decoded(optional, -4, 30)).toMatchObject({ count: 0, sum: null });
    expect(decoded(optional, 2, 30)).toMatchObject({ count: 2, sum: null });
    expect(decoded(optional, 3, 30)).toMatchObject({ count: 3, sum: 30, mean: 10 });
    const weighted = { type: 'vector', length: 1, min: 0, max: 9, step: 1, maxWeight: 5 };
    for (const weight of [-3, 0]) expect(decoded(weighted, 8, weight)).toMatchObject({ mean: null, weight: null });
    expect(decoded(weighted, -8, 2)).toMatchObject({ mean: Float64Array.of(-4), weight: 2 });
  });

  it('keeps negative counts, and leaves them out of the quantiles', () => {
    const histogram = { type: 'histogram', edges: [0, 10, 20] };
    expect(decoded(histogram, -3, 4)).toMatchObject({ counts: [-3, 4], quantiles: { p10: 11, p50: 15 } });
    expect(decoded(histogram, -3, 0).quantiles).toBeNull();
  });
});

it('refuses noise that no sum could hold, at its line and with the cure', () => {
  const fleet = (noise) =>
    parseFleet(
      `collusion: 0\nnoise: ${noise}\nrelays: [{ name: a, devices: 2 }, { name: b, devices: 2 }]\nchannels: { door: { type: boolean } }`,
    );
  expect(() => fleet('{ epsilon: 0.001, rounds: 1000000 }')).toThrow(
    /2.*noise on channel "door" would be too large.*Raise epsilon, lower rounds, add a delta/,
  );
  expect(fleet('{ epsilon: 0.001, rounds: 1000000, delta: 1e-6 }').noise.rounds).toBe(1e6);
});
