import { FolderDisk } from '../../platform/storage/folder-disk.js';
import { identifyNode } from '../../platform/keys/keyring.js';
import type { RelayKeys } from '../../protocol/batch/node-keys.js';
import { plainChild, plainParent } from '../plain-hop.js';
import { takeJob } from './job.js';

const { folder, server, length } = takeJob<{ folder: string; server: string; length: number }>();
const keys = identifyNode(new FolderDisk(folder)) as RelayKeys;
const parent = await plainParent(keys, length);
await plainChild(keys, server, () => parent.collect());
console.log(`Listening on ${parent.address}.`);
