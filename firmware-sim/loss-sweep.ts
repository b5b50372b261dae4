// The runs behind the report's curves.
import { deviceCount, withRecovery } from '../protocol/fleet/fleet.js';
import { withLinks } from './conditions.js';
import { type Outcome, type Simulation } from './simulation.js';
import { simulate } from './virtual/run.js';

export const SWEEP_LOSSES = [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9];
/** A hundred rounds fix a share to within ten points either way. A large fleet or a trial run gets fewer. */
const SWEEP_ROUNDS = 100;
const TIMES_THE_RUN = 5;
const DEVICE_ROUNDS_PER_POINT = 10_000;

export interface Curve {
  recovery: boolean;
  /** One for each of `SWEEP_LOSSES`. */
  points: Outcome[];
}

export function sweepRounds({ fleet, rounds }: Simulation): number {
  return Math.min(SWEEP_ROUNDS, TIMES_THE_RUN * rounds, Math.ceil(DEVICE_ROUNDS_PER_POINT / deviceCount(fleet)));
}

/** Runs a simulation at each loss, with and without recovery, under virtual time. Its other random faults stay as they are. */
export async function sweepLoss(
  simulation: Simulation,
  onProgress: (done: number, total: number) => void,
): Promise<Curve[]> {
  const { seed, signal } = simulation;
  const curves: Curve[] = [true, false].map((recovery) => ({ recovery, points: [] }));
  let done = 0;
  for (const { recovery, points } of curves) {
    const fleet = withRecovery(simulation.fleet, recovery);
    for (const loss of SWEEP_LOSSES) {
      const conditions = { ...withLinks(simulation.conditions, { loss }), script: [] };
      points.push(await simulate({ fleet, rounds: sweepRounds(simulation), seed, conditions, signal }));
      onProgress(++done, curves.length * SWEEP_LOSSES.length);
    }
  }
  return curves;
}
