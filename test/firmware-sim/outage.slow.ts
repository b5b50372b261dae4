// Long runs under virtual time.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parseScenario } from '../../firmware-sim/scenario.js';
import { simulate } from '../../firmware-sim/virtual/run.js';
import { parseFleet, uniformFleet } from '../../protocol/fleet/fleet-file.js';

const MINUTE_MS = 60_000;
const WEEK = 7 * 24 * 60;
const example = (name) => readFileSync(new URL(`../../examples/co-operative/${name}`, import.meta.url), 'utf8');

test('an outage of the whole backlog, a week of one-minute rounds, is caught up', { timeout: 600_000 }, async () => {
  const fleet = uniformFleet({ relays: 3, devices: 1, collusion: 0, align: true });
  const scenario = `{ batchRounds: 11000, events: [{ fault: partition, server: true, from: 3, after: 30s, for: 7d }] }`;
  const times = [];
  const { summary, findings, costs } = await simulate({
    fleet,
    rounds: WEEK + 20,
    seed: 1,
    conditions: parseScenario(scenario, 'scenario', fleet),
    onResult: ({ time }) => times.push(Date.parse(time)),
  });
  expect(findings).toEqual([]);
  expect(summary).toMatchObject({ complete: WEEK + 20, slots: { total: WEEK + 20, summed: WEEK + 20 } });
  expect(times).toEqual(times.map((_, slot) => times[0] + slot * MINUTE_MS));
  expect(summary.slots.longestWaitMs).toBeGreaterThan((WEEK - 1) * MINUTE_MS);
  expect(costs.relay.stateBytes / 3, 'what was caught up has left the disk').toBeLessThan(400_000);
});

test(
  "the co-operative's year, with its events in one week, keeps its slots and takes three visits",
  { timeout: 600_000 },
  async () => {
    const fleet = parseFleet(example('fleet.yaml'));
    const year = parseScenario(example('year.yaml'), 'year.yaml', fleet);
    const shorten = (event) => ({
      ...event,
      from: Math.ceil(event.from / 50),
      ...(event.lasts?.ms && { lasts: { ms: event.lasts.ms / 10 } }),
    });
    const conditions = { ...year, batchRounds: 200, script: year.script.map(shorten) };
    const { summary, findings } = await simulate({ fleet, rounds: 7 * 96, seed: 1, conditions });
    expect(findings).toEqual([]);
    expect(summary.slots.summed / summary.slots.total).toBeGreaterThan(0.99);
    expect(summary.upkeep.visits).toBe(3);
    const { metered, published, refused } = summary.amounts.energy;
    expect(refused).toBeGreaterThan(0);
    expect((published + refused) / metered).toBeCloseTo(1, 2);
  },
);
