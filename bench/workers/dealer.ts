import { provision } from '../../dealer/provision.js';
import { uniformFleet } from '../../protocol/fleet/fleet-file.js';
import { timed } from '../row.js';
import { workload } from '../workloads.js';
import { takeJob } from './job.js';

const { out } = takeJob<{ out: string }>();
const fleet = uniformFleet({ relays: 10, devices: 100, collusion: 10, channels: workload('numbers').channels });
console.log(`took ${await timed(() => provision(fleet, { rounds: 2880, out }))}`);
