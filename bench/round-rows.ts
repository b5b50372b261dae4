import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { LISTENING, startDevices, startPrivateFleet, type FleetShape } from './private-fleet.js';
import { Workbench } from './processes.js';
import { atMost, ms, sideBySide, type Row } from './row.js';
import { workload, type WorkloadName } from './workloads.js';

interface Runs {
  warmUps: number;
  runs: number;
  pauseMs: number;
}

async function startPlainFleet(bench: Workbench, keys: string, shape: FleetShape): Promise<() => Promise<number>> {
  const devices = shape.clusters.reduce((sum, size) => sum + size, 0);
  const server = bench.worker('plain-server', { folder: join(keys, 'server'), workload: shape.workload, devices });
  const job = { server: await server.said(LISTENING), length: workload(shape.workload).values.length };
  const relays = shape.clusters.map((_, index) =>
    bench.worker('plain-relay', { ...job, folder: join(keys, 'relays', `r${index + 1}`) }),
  );
  await startDevices(
    bench,
    'plain-devices',
    keys,
    shape,
    await Promise.all(relays.map((relay) => relay.said(LISTENING))),
  );
  return async () => {
    server.tell('round');
    return Number(await server.said(/took (\S+)\n/));
  };
}

function compareRounds(clusters: number[], name: WorkloadName, { pauseMs, ...runs }: Runs): Promise<[number, number]> {
  return Workbench.use(async (bench) => {
    const shape = { clusters, workload: name, rounds: runs.warmUps + runs.runs, processPerCluster: true };
    const fleet = await startPrivateFleet(bench, shape);
    const plainRound = await startPlainFleet(bench, fleet.keys, shape);
    // Spent keys are erased after the result. The pause keeps that work out of the baseline's time too.
    const rested = (round: () => Promise<number>) => () => sleep(pauseMs).then(round);
    return sideBySide(
      runs,
      rested(() => fleet.round()),
      rested(plainRound),
    );
  });
}

/** Two fleets take turns, and only one checks reports and signs headings. */
function checksRow(name: string, shape: Omit<FleetShape, 'rounds'>, { pauseMs, ...runs }: Runs): Promise<Row> {
  const start = async (bench: Workbench, unchecked: boolean): Promise<() => Promise<number>> => {
    const rounds = runs.warmUps + runs.runs;
    const fleet = await startPrivateFleet(bench, { ...shape, rounds, unchecked, processPerCluster: true });
    return () => sleep(pauseMs).then(() => fleet.round());
  };
  return Workbench.use((first) =>
    Workbench.use(async (second) => {
      const [ours, unchecked] = await sideBySide(runs, await start(first, false), await start(second, true));
      return atMost(`checks and signatures: ${name}`, ours / unchecked, 1.1, `${ms(ours)}; without ${ms(unchecked)}`);
    }),
  );
}

export async function checksRows(): Promise<Row[]> {
  const numbers = { clusters: [250, 250, 250, 250], workload: 'numbers' } satisfies Partial<FleetShape>;
  const floats = { clusters: [8, 8, 8], workload: 'floats' } satisfies Partial<FleetShape>;
  return [
    await checksRow('4 × 250 devices', numbers, { warmUps: 20, runs: 31, pauseMs: 350 }),
    await checksRow('1,000,000 floats', floats, { warmUps: 2, runs: 7, pauseMs: 1500 }),
  ];
}

export async function numbersRoundRow(): Promise<Row> {
  const [ours, plain] = await compareRounds([250, 250, 250, 250], 'numbers', { warmUps: 20, runs: 31, pauseMs: 350 });
  return atMost('round: 4 × 250 devices, 16 numbers', ours / plain, 1.35, `${ms(ours)}; unmasked ${ms(plain)}`);
}

export async function floatsRoundRow(): Promise<Row> {
  const [ours, plain] = await compareRounds([8, 8, 8], 'floats', { warmUps: 2, runs: 7, pauseMs: 1500 });
  return atMost('round: 3 × 8 devices, 1,000,000 floats', ours / plain, 2, `${ms(ours)}; unmasked ${ms(plain)}`);
}
