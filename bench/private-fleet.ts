import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { provision } from '../dealer/provision.js';
import { makeVersion1 } from '../firmware-sim/version-1.js';
import { silentLogger } from '../platform/node/log.js';
import { defineFleet, type FleetInput } from '../protocol/fleet/fleet-file.js';
import { whoLacks } from '../protocol/parcels/progress.js';
import { startServer } from '../server/server.js';
import type { Child, Workbench } from './processes.js';
import type { ClustersJob } from './workers/agents.js';
import { checkSums, workload, type WorkloadName } from './workloads.js';

export interface FleetShape {
  clusters: number[];
  workload: WorkloadName;
  rounds: number;
  /** Otherwise all devices share one process. */
  processPerCluster?: boolean;
  attendance?: FleetInput['attendance'];
  /** Where to make a dealer's folder. */
  dealer?: string;
  /** Runs as a version 1 batch, whose relays neither check reports nor sign headings. */
  unchecked?: boolean;
}

export interface PrivateFleet {
  keys: string;
  relays: Child[];
  devices: Child[];
  /** Runs a round, checks its sums, and returns the milliseconds from the request to the durable result. */
  round(): Promise<number>;
  /** Whether every node has the next batch. */
  refilled(): boolean;
  /** Kills the first relay, and starts it again on the same port. */
  restartRelay(downMs: number): Promise<void>;
}

export const ANY_PORT = '127.0.0.1:0';
export const LISTENING = /Listening on (\S+)\.\n/;

/** Relays r1, r2 and so on, with recovery. */
export function fleetInput({ clusters, workload: name }: Pick<FleetShape, 'clusters' | 'workload'>): FleetInput {
  const relays = clusters.map((devices, index) => ({ name: `r${index + 1}`, devices }));
  return { collusion: 1, period: 'on-request', deadline: '120s', relays, channels: workload(name).channels };
}

/** Returns the folder of the keys. */
export async function deal(bench: Workbench, shape: FleetShape): Promise<string> {
  const out = join(bench.folder, 'keys');
  await provision(defineFleet({ ...fleetInput(shape), attendance: shape.attendance }), {
    rounds: shape.rounds,
    out,
    dealer: shape.dealer,
  });
  return out;
}

/** Starts a worker for the devices of each group of clusters, one after the other. */
export async function startDevices(
  bench: Workbench,
  worker: string,
  keys: string,
  shape: FleetShape,
  addresses: string[],
): Promise<Child[]> {
  const clusters = addresses.map((address, index) => ({
    relay: `r${index + 1}`,
    devices: shape.clusters[index]!,
    address,
  }));
  const children: Child[] = [];
  for (const group of shape.processPerCluster ? clusters.map((cluster) => [cluster]) : [clusters]) {
    children.push(bench.worker(worker, { keys, clusters: group, workload: shape.workload } satisfies ClustersJob));
    await children.at(-1)!.said(/ready\n/);
  }
  return children;
}

/** The server in this process and each relay as `hushsum relay`, all syncing to disk. */
export async function startPrivateFleet(bench: Workbench, shape: FleetShape): Promise<PrivateFleet> {
  const keys = await deal(bench, shape);
  if (shape.unchecked) makeVersion1(keys);
  const server = await startServer(join(keys, 'server'), { listen: ANY_PORT, log: silentLogger });
  bench.atEnd(() => server.stop());
  const startRelay = (index: number, listen: string): Child =>
    bench.hushsum('relay', join(keys, 'relays', `r${index + 1}`), '--listen', listen, '--connect', server.address!);
  const relays = shape.clusters.map((_, index) => startRelay(index, ANY_PORT));
  const addresses = await Promise.all(relays.map((relay) => relay.said(LISTENING)));
  const devices = await startDevices(bench, 'agents', keys, shape, addresses);
  const load = workload(shape.workload);
  return {
    keys,
    relays,
    devices,
    async round() {
      const start = performance.now();
      const result = await server.openRound();
      const elapsed = performance.now() - start;
      if (result.status !== 'complete') throw new Error(`a round was ${result.status}: ${result.reason ?? ''}`);
      checkSums(load, load.sums(result), result.devices);
      return elapsed;
    },
    refilled() {
      const { refill } = server.status();
      return refill !== null && whoLacks(refill) === null;
    },
    async restartRelay(downMs) {
      await relays[0]!.kill();
      await sleep(downMs);
      relays[0] = startRelay(0, addresses[0]!);
      await relays[0].said(LISTENING);
    },
  };
}
