// The real agents of some clusters, in one process, with their folders in memory.
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { silentLogger } from '../../platform/node/log.js';
import { startAgent, type Agent } from '../../user-agent/agent.js';
import { RamDisk } from '../ram-disk.js';
import { workload, type WorkloadName } from '../workloads.js';
import { takeJob } from './job.js';

export interface ClustersJob {
  keys: string;
  clusters: { relay: string; devices: number; address: string }[];
  workload: WorkloadName;
}

/** How the devices came back after their relay was lost. */
export interface Comeback {
  /** Milliseconds from the question to each device's connection, in order. */
  connectedAfterMs: number[];
}

const WAVE = 100;
const job = takeJob<ClustersJob>();
const { reading } = workload(job.workload);
const agents: Agent[] = [];
let connections: number[] = [];
const log = { ...silentLogger, info: () => void connections.push(performance.now()) };

async function allConnected(): Promise<void> {
  while (!agents.every(({ connected }) => connected)) await sleep(10);
}

for (const { relay, devices, address } of job.clusters) {
  for (let index = 1; index <= devices; index++) {
    const disk = new RamDisk(join(job.keys, 'devices', `${relay}-${index}`));
    agents.push(await startAgent('', { disk, log, connect: address, read: () => reading }));
    if (agents.length % WAVE === 0) await allConnected();
  }
}
await allConnected();
console.log('ready');

for await (const line of createInterface(process.stdin)) {
  if (line !== 'comeback') continue;
  const askedAt = performance.now();
  connections = [];
  await allConnected();
  console.log(JSON.stringify({ connectedAfterMs: connections.map((at) => at - askedAt) } satisfies Comeback));
}
