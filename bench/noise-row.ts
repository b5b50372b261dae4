// What noise adds to dealing. A small fleet is the worst case: one draw stands against the fewest key symbols.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { provision } from '../dealer/provision.js';
import { uniformFleet, type FleetInput } from '../protocol/fleet/fleet-file.js';
import { Workbench } from './processes.js';
import { atMost, ms, sideBySide, timed, type Row } from './row.js';
import { workload } from './workloads.js';

const ROUNDS = 35_040;

function noiseRow(name: string, noise: FleetInput['noise']): Promise<Row> {
  return Workbench.use(async (bench) => {
    const out = join(bench.folder, 'out');
    const deal = (settings: Pick<FleetInput, 'noise'>) => () => {
      const { channels } = workload('numbers');
      const fleet = uniformFleet({ relays: 3, devices: 10, collusion: 2, channels, ...settings });
      rmSync(out, { recursive: true, force: true });
      return timed(() => provision(fleet, { rounds: ROUNDS, out }));
    };
    const [noisy, exact] = await sideBySide({ warmUps: 1, runs: 3 }, deal({ noise }), deal({}));
    return atMost(
      `${name} noise, 3 × 10 devices, 35,040 rounds`,
      noisy / exact,
      2,
      `${ms(noisy)}; without ${ms(exact)}`,
    );
  });
}

export async function noiseRows(): Promise<Row[]> {
  return [await noiseRow('Laplace', { epsilon: 1 }), await noiseRow('Gaussian', { epsilon: 1, delta: 1e-6 })];
}
