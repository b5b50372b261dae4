import { join } from 'node:path';
import { FolderDisk } from '../../platform/storage/folder-disk.js';
import { identifyNode } from '../../platform/keys/keyring.js';
import type { DeviceKeys } from '../../protocol/batch/node-keys.js';
import { plainChild } from '../plain-hop.js';
import { workload } from '../workloads.js';
import type { ClustersJob } from './agents.js';
import { takeJob } from './job.js';

const job = takeJob<ClustersJob>();
const { values } = workload(job.workload);
for (const { relay, devices, address } of job.clusters) {
  for (let index = 1; index <= devices; index++) {
    const keys = identifyNode(new FolderDisk(join(job.keys, 'devices', `${relay}-${index}`))) as DeviceKeys;
    await plainChild(keys, address, () => values);
  }
}
console.log('ready');
