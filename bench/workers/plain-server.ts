// Runs one unmasked round for each line of input, and says how long it took.
import { createInterface } from 'node:readline';
import { FolderDisk } from '../../platform/storage/folder-disk.js';
import { identifyNode } from '../../platform/keys/keyring.js';
import type { ServerKeys } from '../../protocol/batch/node-keys.js';
import { plainParent } from '../plain-hop.js';
import { checkSums, workload, type WorkloadName } from '../workloads.js';
import { takeJob } from './job.js';

const job = takeJob<{ folder: string; workload: WorkloadName; devices: number }>();
const load = workload(job.workload);
const parent = await plainParent(identifyNode(new FolderDisk(job.folder)) as ServerKeys, load.values.length);
console.log(`Listening on ${parent.address}.`);

createInterface(process.stdin).on('line', () => {
  const start = performance.now();
  void parent.collect().then((sums) => {
    const elapsed = performance.now() - start;
    checkSums(load, sums, job.devices);
    console.log(`took ${elapsed}`);
  });
});
