// Layouts with noise, drawn at random: every one keeps its promise, and holds the most and the least that can be sent.
import { expect, it } from 'vitest';
import { auditBudget } from '../../dealer/audit/budget.js';
import { residueOf } from '../../protocol/channels/check.js';
import { decodeTotal, encodeReading, totalFault } from '../../protocol/channels/layout.js';
import { runsOf } from '../../protocol/channels/runs.js';
import { seededNumbers } from '../scheme/reference-algebra.js';
import { mod } from '../support/bigint-field.js';
import { layoutOf, totalOf } from './plain-round.js';

const below = seededNumbers('layouts');
const pick = (...choices) => choices[below(choices.length)];

/** A channel, with its least value, its greatest, and one between. */
function randomChannel() {
  const [min, max] = [pick(0, -1, -4000), pick(1, 7, 255, 65_536, 3e6)];
  const values = [min, max, min + below(max - min)];
  const range = { min, max, step: 1, optional: pick(true, false), clip: pick(true, false) };
  const vector = { type: 'vector', length: 3, ...range };
  const weights = [1, 900, 511];
  return pick(
    [{ type: 'number', ...range, variance: pick(true, false) }, values],
    [vector, values.map((x) => [x, x, x])],
    [{ ...vector, maxWeight: 900 }, values.map((x, at) => ({ values: [x, x, x], weight: weights[at] }))],
    [{ type: 'histogram', edges: [min, min + 0.5, max] }, values],
    [{ type: 'boolean', optional: range.optional }, [false, true, true]],
  );
}

it('never overspends, and never fails or misreads an honest total at the edge of its room', () => {
  let narrowed = 0;
  for (let trial = 0; trial < 150; trial++) {
    const [x, values] = randomChannel();
    const devices = pick(3, 30, 1000, 100_000);
    const noise = { epsilon: pick(0.1, 1, 1000), delta: pick(null, 1e-9), rounds: pick(1, 96) };
    const layout = layoutOf({ x }, devices, undefined, noise);
    const about = JSON.stringify({ x, devices, noise });
    const { prime, symbols } = layout;
    if (layout.limbBase < layoutOf({ x }, devices).limbBase) narrowed++;
    expect(auditBudget({ fleet: { noise }, layout }).status, about).toBe('pass');

    for (const value of values) {
      const report = encodeReading(layout, { x: value });
      const exact = totalOf(layout, [{ x: value }], devices);
      const figures = decodeTotal(layout, exact, devices, 1).x;
      if (x.type === 'number') expect(figures.sum, about).toBe(devices * value);
      if (x.type === 'vector') expect([...figures.mean], about).toEqual(x.maxWeight ? value.values : value);
      for (const sign of [-1, 1]) {
        const total = new Uint32Array(symbols);
        for (const { offset, length, top, room } of runsOf(layout).values()) {
          expect(Math.max(...report.subarray(offset, offset + length)), about).toBeLessThanOrEqual(top);
          for (let j = offset; j < offset + length; j++) total[j] = mod(BigInt(exact[j] + sign * room), prime);
        }
        total[symbols - 1] = mod(BigInt(devices - residueOf(layout, total)), prime);
        expect(totalFault(layout, total, devices), about).toBeNull();
      }
    }
  }
  expect(narrowed).toBeGreaterThan(20);
});
