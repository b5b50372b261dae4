import { CALM } from '../../firmware-sim/conditions.js';
import { simulate } from '../../firmware-sim/virtual/run.js';
import { uniformFleet } from '../../protocol/fleet/fleet-file.js';
import { takeJob } from './job.js';

const { relays, rounds } = takeJob<{ relays: number; rounds: number }>();
// A range that fits one symbol at both sizes. A wider one would gain a limb as the fleet grows.
const channels = { power: { type: 'number', min: 0, max: 10_000, step: 1 } } as const;
const fleet = uniformFleet({ relays, devices: 1000, collusion: 10, channels, align: true, attendance: 'private' });
const conditions = { ...CALM, dropout: 0.01 };
console.log(JSON.stringify(await simulate({ fleet, rounds, seed: 1, conditions, measure: true })));
