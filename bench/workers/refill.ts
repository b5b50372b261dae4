// One `provision` or `refill`, as the command runs it, in a process that stays so that its memory can be read.
import { runProvision, type ProvisionFlags } from '../../cli/commands/provision/run.js';
import { runRefill, type RefillFlags } from '../../cli/commands/refill/run.js';
import { timed } from '../row.js';
import { takeJob } from './job.js';

const { fleet, provision, refill } = takeJob<{ fleet: string; provision?: ProvisionFlags; refill: RefillFlags }>();
console.log(`took ${await timed(() => (provision ? runProvision(fleet, provision) : runRefill(fleet, refill)))}`);
