// What a refill costs the dealer, and the rounds that run while its parcels travel.
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { provision } from '../dealer/provision.js';
import { median } from '../firmware-sim/median.js';
import { defineFleet, type FleetInput } from '../protocol/fleet/fleet-file.js';
import { fleetInput, startPrivateFleet } from './private-fleet.js';
import { Workbench } from './processes.js';
import { atMost, megabytes, ms, sideBySide, type Row } from './row.js';

const SHAPE = { clusters: Array<number>(10).fill(100), workload: 'numbers' as const };
const ROUNDS = 2880;
/** "Flat", allowing for when the collector happens to run. */
const FLAT = 1.2;
const PAUSE_MS = 350;

function fleetFile(bench: Workbench, input: FleetInput): string {
  const path = join(bench.folder, 'fleet.yaml');
  writeFileSync(path, JSON.stringify(input));
  return path;
}

/** The fleet of the provision row, dealt and handed to the folder of a server that is stopped. */
export function refillRow(): Promise<Row> {
  return Workbench.use(async (bench) => {
    const input = { ...fleetInput(SHAPE), collusion: 10 };
    const fleet = fleetFile(bench, input);
    const [keys, dealer, out] = ['keys', 'dealer', 'out'].map((name) => join(bench.folder, name)) as [
      string,
      string,
      string,
    ];
    const to = join(keys, 'server');
    await provision(defineFleet(input), { rounds: 1, out: keys, dealer, durable: false });
    const peaks = new Map<number, number>();
    const run = async (job: {
      provision?: object;
      refill?: { rounds: number; dealer: string; to: string };
    }): Promise<number> => {
      for (const folder of [out, join(to, 'parcels')]) rmSync(folder, { recursive: true, force: true });
      const worker = bench.worker('refill', { fleet, ...job });
      const elapsed = Number(await worker.said(/took (\S+)\n/));
      if (job.refill) peaks.set(job.refill.rounds, Math.max(peaks.get(job.refill.rounds) ?? 0, worker.memory('VmHWM')));
      await worker.kill();
      return elapsed;
    };
    const [ours, plain] = await sideBySide(
      { warmUps: 0, runs: 3 },
      () => run({ refill: { rounds: ROUNDS, dealer, to } }),
      () => run({ provision: { rounds: ROUNDS, out } }),
    );
    await run({ refill: { rounds: 3 * ROUNDS, dealer, to } });
    const [peak = 0, longer = Infinity] = peaks.values();
    const detail = `${ms(ours)} and ${megabytes(peak)} resident, or ${megabytes(longer)} for three times the rounds; provision ${ms(plain)}`;
    return atMost('refill 10 × 100 devices, 2,880 rounds', ours / plain, 1.5, detail, longer < FLAT * peak);
  });
}

/** Times rounds from when the server has been handed the parcels until every device has installed its own. */
export function refillRoundRow(): Promise<Row> {
  return Workbench.use(async (bench) => {
    const dealer = join(bench.folder, 'dealer');
    const fleet = await startPrivateFleet(bench, { ...SHAPE, rounds: 600, dealer });
    const rested = (): Promise<number> => sleep(PAUSE_MS).then(() => fleet.round());
    const usual: number[] = [];
    while (usual.length < 30) usual.push(await rested());

    const refill = { rounds: ROUNDS, dealer, to: join(fleet.keys, 'server'), wait: 0 };
    await bench.worker('refill', { fleet: fleetFile(bench, fleetInput(SHAPE)), refill }).said(/took/);
    const during: number[] = [];
    while (!fleet.refilled()) during.push(await rested());
    const [ours = NaN, plain = NaN] = [median(during), median(usual.slice(10))];
    const worst = Math.max(...during);
    const detail = `${ms(worst)} at worst, and ${ms(ours)} at the median of ${during.length}; usually ${ms(plain)}`;
    return atMost('round: 10 × 100 devices, slowest during a refill', worst / plain, 2, detail);
  });
}
