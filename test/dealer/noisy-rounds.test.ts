// Noise from the real dealer, through the real devices, relays and server.
import { expect, it } from 'vitest';
import { planFleet } from '../../dealer/plan/plan.js';
import { combination, secretsOf } from '../support/bigint-field.js';
import { readDealt } from '../support/dealt-files.js';
import { tableFleet } from '../support/table-fleet.js';

const LENGTH = 3000;
const relays = ['a', 'b', 'c'].map((name) => ({ name, devices: 2 }));
const channels = { value: { type: 'vector', length: LENGTH, min: -4, max: 40, step: 1 } };
const VALUES = { 'a-1': 1, 'a-2': 2, 'b-1': 4, 'b-2': 8, 'c-1': 16, 'c-2': 32 };

/** The noise of every round, rebuilt from the key files before any is spent. */
function dealtNoise(out) {
  const { manifest, relays, devices } = readDealt(out);
  const { prime, fleet } = manifest;
  const noise = fleet.recovery
    ? secretsOf(
        [1, 2],
        relays.slice(0, 2).map((relay) => relay.shares().at(-1)),
        prime,
      )
    : combination(
        devices.map(() => 1),
        devices.map((device) => device.pad()),
        prime,
      );
  return Array.from(noise, (symbol) => (2 * symbol > prime ? symbol - prime : symbol));
}

it.each([
  ['Gaussian', true, { epsilon: 2, delta: 1e-6 }],
  ['Laplace', true, { epsilon: 100 }],
  ['Laplace', false, { epsilon: 100, rounds: 2 }],
])('adds %s noise once, as large as planned, whoever drops out (recovery: %s)', async (_, recovery, noise) => {
  const table = await tableFleet({ relays, channels, recovery, noise, minDevices: recovery ? 3 : 6 }, 3);
  const dealt = dealtNoise(table.out);
  const [{ noise: planned }] = planFleet(table.fleet).sums;
  const absences = recovery ? [[], ['a-1', 'c-2'], ['b-1', 'b-2', 'a-2']] : [[], []];

  for (const [index, absent] of absences.entries()) {
    if (absent.length === 3) table.kill('b');
    const present = Object.entries(VALUES).filter(([name]) => !absent.includes(name));
    table.open(Object.fromEntries(present.map(([name, value]) => [name, Array(LENGTH).fill(value)])));
    table.run(60_000);
    const { value } = table.results[index].channels;
    const errors = Array.from(value.sum, (sum) => sum - present.reduce((exact, [, each]) => exact + each, 0));
    expect(errors).toEqual(dealt.slice(index * (LENGTH + 1), (index + 1) * (LENGTH + 1) - 1));
    expect([value.count, value.noise]).toEqual([present.length, planned]);
    // The measured deviation has a standard error of at most 2%.
    expect(Math.abs(Math.hypot(...errors) / Math.sqrt(LENGTH) / planned - 1)).toBeLessThan(0.13);
  }
});
