import { expect } from 'vitest';
import { parseScenario } from '../../firmware-sim/scenario.js';
import { simulate } from '../../firmware-sim/virtual/run.js';
import { uniformFleet } from '../../protocol/fleet/fleet-file.js';

export const small = uniformFleet({ relays: 3, devices: 3, collusion: 1 });

/** Runs a scenario, given as text or as conditions, in which no rule may break. */
export async function run(fleet, rounds, conditions, extra = {}) {
  const results = [];
  if (typeof conditions === 'string') conditions = parseScenario(conditions, 'scenario', fleet);
  const outcome = await simulate({ fleet, rounds, seed: 1, conditions, onResult: (r) => results.push(r), ...extra });
  expect(outcome.findings).toEqual([]);
  return { ...outcome, results, statuses: results.map(({ status }) => status[0]).join('') };
}
