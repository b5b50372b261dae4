// Real relays that no device reaches, to fill a fleet around one that is measured.
import { silentLogger } from '../../platform/node/log.js';
import { startRelay } from '../../relay/relay.js';
import { takeJob } from './job.js';

const { folders, server } = takeJob<{ folders: string[]; server: string }>();
for (const folder of folders) await startRelay(folder, { listen: '127.0.0.1:0', connect: server, log: silentLogger });
