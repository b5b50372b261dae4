import { join } from 'node:path';
import { provision } from '../dealer/provision.js';
import { median } from '../firmware-sim/median.js';
import type { VirtualOutcome } from '../firmware-sim/virtual/run.js';
import { uniformFleet } from '../protocol/fleet/fleet-file.js';
import type { Role } from '../protocol/wire/names.js';
import { ANY_PORT, LISTENING, startDevices, startPrivateFleet, type PrivateFleet } from './private-fleet.js';
import { Workbench } from './processes.js';
import { atMost, megabytes, ms, type Row } from './row.js';
import type { Comeback } from './workers/agents.js';
import { workload } from './workloads.js';

const JSON_LINE = /(\{.*\})\n/;
const ROUNDS = 5;
/** n log n, from 10,000 devices to 100,000. */
const N_LOG_N = 12.5;
/** "Unchanged", allowing for noise and for the colder caches of a larger simulation. */
const UNCHANGED = 1.25;

async function typicalRound(fleet: PrivateFleet): Promise<number> {
  const times: number[] = [];
  while (times.length < ROUNDS) times.push(await fleet.round());
  return median(times)!;
}

export async function socketRows(): Promise<Row[]> {
  const shape = { workload: 'numbers', rounds: ROUNDS + 1, processPerCluster: true, attendance: 'private' } as const;
  const small = await Workbench.use(async (bench) =>
    typicalRound(await startPrivateFleet(bench, { ...shape, clusters: [500, 500] })),
  );
  return Workbench.use(async (bench) => {
    const fleet = await startPrivateFleet(bench, { ...shape, clusters: Array<number>(10).fill(1000) });
    const large = await typicalRound(fleet);
    await fleet.restartRelay(2000);
    fleet.devices[0]!.tell('comeback');
    const times = (JSON.parse(await fleet.devices[0]!.said(JSON_LINE)) as Comeback).connectedAfterMs;
    const busiest = Math.max(...times.map((start) => times.filter((at) => at >= start && at < start + 1000).length));
    await fleet.round();
    return [
      atMost('round: 10 × 1,000 on sockets, against 2 × 500', large / small, 13.3, `${ms(large)}; ${ms(small)}`),
      atMost(
        'relay restart: share back in the busiest second',
        busiest / 1000,
        0.5,
        `${busiest} of 1,000, and all within ${ms(times.at(-1)!)}`,
      ),
    ];
  });
}

export async function virtualRows(): Promise<Row[]> {
  const run = (relays: number): Promise<VirtualOutcome> =>
    Workbench.use(async (bench) => {
      const outcome = JSON.parse(
        await bench.worker('simulation', { relays, rounds: ROUNDS }).said(JSON_LINE),
      ) as VirtualOutcome;
      const { failed, wrong, violations, rounds } = outcome.summary;
      if (failed + wrong + violations > 0 || rounds < ROUNDS) throw new Error(JSON.stringify(outcome.summary));
      return outcome;
    });
  const outcomes = [await run(100), await run(10)];
  return (['device', 'relay', 'server'] satisfies Role[]).flatMap((role) => {
    const [large, small] = outcomes.map(({ costs }) => {
      const { nodes, cpuMs, keyBytes, stateBytes } = costs[role];
      return { cpuMs: cpuMs! / nodes, bytes: Math.round((keyBytes + stateBytes) / nodes) };
    }) as [{ cpuMs: number; bytes: number }, { cpuMs: number; bytes: number }];
    const target = role === 'device' ? UNCHANGED : N_LOG_N;
    return [
      atMost(
        `${role} CPU a round, 100 × 1,000 against 10 × 1,000`,
        large.cpuMs / small.cpuMs,
        target,
        `${ms(large.cpuMs)}; ${ms(small.cpuMs)}`,
      ),
      atMost(
        `${role} storage, likewise`,
        large.bytes / small.bytes,
        target,
        `${large.bytes} bytes; ${small.bytes} bytes`,
      ),
    ];
  });
}

/** A real server and relays, of which one has its 1,000 devices. */
function peakMemory(relays: number): Promise<Record<'relay' | 'server', number>> {
  return Workbench.use(async (bench) => {
    const keys = join(bench.folder, 'keys');
    const settings = { period: '6s', deadline: '4s', minDevices: 500, align: true, attendance: 'private' } as const;
    const fleet = uniformFleet({
      relays,
      devices: 1000,
      collusion: 10,
      channels: workload('numbers').channels,
      ...settings,
    });
    await provision(fleet, { rounds: 2 * ROUNDS, out: keys, durable: false });
    const server = bench.hushsum('server', join(keys, 'server'), '--listen', ANY_PORT, '--no-http');
    const address = await server.said(LISTENING);
    const [first, ...folders] = fleet.relays.map(({ name }) => join(keys, 'relays', name));
    const relay = bench.hushsum('relay', first!, '--listen', ANY_PORT, '--connect', address);
    await startDevices(bench, 'agents', keys, { clusters: [1000], workload: 'numbers', rounds: ROUNDS }, [
      await relay.said(LISTENING),
    ]);
    bench.worker('relays', { folders, server: address });
    for (let round = 0; round < ROUNDS; round++) await server.said(/partial/);
    return { relay: relay.memory('VmHWM'), server: server.memory('VmHWM') };
  });
}

export async function scaleMemoryRows(): Promise<Row[]> {
  const [large, small] = [await peakMemory(100), await peakMemory(10)];
  return (['relay', 'server'] as const).map((role) =>
    atMost(
      `${role} memory, 100 × 1,000 against 10 × 1,000`,
      large[role] / small[role],
      N_LOG_N,
      `peak ${megabytes(large[role])}; ${megabytes(small[role])}`,
    ),
  );
}
