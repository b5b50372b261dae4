// Machines that come and go under virtual time. The soak leaves these events out.
import { expect, test } from 'vitest';
import { parseScenario } from '../../firmware-sim/scenario.js';
import { simulate } from '../../firmware-sim/virtual/run.js';
import { uniformFleet } from '../../protocol/fleet/fleet-file.js';

const fleet = uniformFleet({ relays: 3, devices: 2, collusion: 0, align: true });

// The operator looks around at most every 30 s, so some of these joins fall at a look and others between two.
test.each(['0s', '5s', '20s', '35s', '50s'].flatMap((after) => [true, false].map((parcels) => ({ after, parcels }))))(
  'a device that joins $after into a round is counted, with parcels $parcels',
  async ({ after, parcels }) => {
    const events = `[{ fault: join, name: new, relays: r1, from: 2, after: ${after} }]`;
    const conditions = parseScenario(`{ parcels: ${parcels}, batchRounds: 20, events: ${events} }`, 'scenario', fleet);
    const counts = [];
    const onResult = ({ devices }) => counts.push(devices);
    const { summary, findings } = await simulate({ fleet, rounds: 7, seed: 1, conditions, onResult });
    expect(findings).toEqual([]);
    expect([counts[0], counts.at(-1)]).toEqual([6, 7]);
    expect(summary.upkeep).toEqual({ refills: 1, visits: parcels ? 1 : 11 });
  },
);

test.each(['relays: r1', 'devices: r1-1'])(
  'a run that ends before %s is replaced brings the new machine at once',
  async (nodes) => {
    const events = `[{ fault: replace, ${nodes}, from: 2, for: 2d }, { fault: join, name: new, relays: r2, from: 3 }]`;
    const conditions = parseScenario(`{ parcels: true, batchRounds: 20, events: ${events} }`, 'scenario', fleet);
    const { summary, findings } = await simulate({ fleet, rounds: 6, seed: 1, conditions });
    expect(findings).toEqual([]);
    expect(summary.stalled).toBe(false);
  },
);
