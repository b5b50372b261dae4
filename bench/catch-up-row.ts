// How fast a server that was away catches up with relays that carried on, and whether live rounds suffer meanwhile.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { provision } from '../dealer/provision.js';
import { silentLogger } from '../platform/node/log.js';
import { defineFleet } from '../protocol/fleet/fleet-file.js';
import type { RoundResult } from '../protocol/results/result.js';
import { startServer, type Server } from '../server/server.js';
import { ANY_PORT, LISTENING, startDevices } from './private-fleet.js';
import { Workbench } from './processes.js';
import type { Row } from './row.js';
import { checkSums, workload } from './workloads.js';

const CLUSTERS = [10, 10, 10];
const PERIOD_MS = 100;
/** A fifth of a week of one-minute rounds. */
const OUTAGE_ROUNDS = 2000;
/** These are also timed alone, as the nodes are still compiling their code then. */
const FIRST_ROUNDS = 500;
const TARGET_ROUNDS_A_SECOND = 200;

/** Every result and when it came, up to the first that is wanted. */
function resultsUntil(server: Server, wanted: (result: RoundResult) => boolean): Promise<[RoundResult, number][]> {
  const seen: [RoundResult, number][] = [];
  return new Promise((resolve) => {
    const stop = server.onResult((result) => {
      seen.push([result, Date.now()]);
      if (!wanted(result)) return;
      stop();
      resolve(seen);
    });
  });
}

export function catchUpRow(): Promise<Row> {
  return Workbench.use(async (bench) => {
    const load = workload('numbers');
    const keys = join(bench.folder, 'keys');
    const shape = { clusters: CLUSTERS, workload: 'numbers', rounds: 2 * OUTAGE_ROUNDS } as const;
    const relays = CLUSTERS.map((devices, index) => ({ name: `r${index + 1}`, devices }));
    const timing = { period: `${PERIOD_MS}ms`, deadline: `${PERIOD_MS}ms`, grace: '10s', align: true };
    const fleet = defineFleet({ collusion: 1, relays, channels: load.channels, attendance: 'private', ...timing });
    await provision(fleet, { rounds: shape.rounds, out: keys });
    const start = async (listen: string): Promise<Server> => {
      const server = await startServer(join(keys, 'server'), { listen, log: silentLogger });
      bench.atEnd(() => server.stop());
      return server;
    };
    const first = await start(ANY_PORT);
    const address = first.address ?? ANY_PORT;
    const running = relays.map(({ name }) =>
      bench.hushsum('relay', join(keys, 'relays', name), '--listen', ANY_PORT, '--connect', address),
    );
    await startDevices(bench, 'agents', keys, shape, await Promise.all(running.map((relay) => relay.said(LISTENING))));
    await resultsUntil(first, ({ status }) => status === 'complete');
    await first.stop();
    await sleep(OUTAGE_ROUNDS * PERIOD_MS);

    const backAt = Date.now();
    const slotOf = ({ time }: RoundResult): number => Date.parse(time);
    const seen = await resultsUntil(await start(address), (result) => Date.now() - slotOf(result) < 2 * PERIOD_MS);
    for (const [result] of seen) if (result.status !== 'failed') checkSums(load, load.sums(result), result.devices);
    const [from, to] = [seen[0]?.[1] ?? 0, Date.now()];
    const rate = Math.round((1000 * seen.length) / (to - from));
    const atFirst = Math.round((1000 * FIRST_ROUNDS) / ((seen[FIRST_ROUNDS]?.[1] ?? to) - from));
    const live = seen.map(([result]) => result).filter((result) => slotOf(result) >= backAt);
    const complete = live.filter(({ status }) => status === 'complete').length;
    const slots = 1 + (Math.max(...live.map(slotOf)) - Math.min(...live.map(slotOf))) / PERIOD_MS;
    return {
      name: 'catching up: 3 × 10 devices, rounds a second',
      ratio: rate,
      target: TARGET_ROUNDS_A_SECOND,
      met: rate >= TARGET_ROUNDS_A_SECOND && live.length === slots && live.every(({ status }) => status !== 'failed'),
      detail: `${seen.length} rounds in ${to - from} ms, the first ${FIRST_ROUNDS} at ${atFirst} a second; of ${slots} live slots meanwhile, ${complete} complete`,
    };
  });
}
