// The soak's fleets: a first one, and then one for each refill, with other channels, timing, members and addresses.
import { defineFleet, type FleetInput } from '../../protocol/fleet/fleet-file.js';
import type { Fleet } from '../../protocol/fleet/fleet.js';
import { CHUNK_SYMBOLS } from '../../protocol/wire/chunks.js';
import type { Chance } from '../chance.js';

const CHANNELS: FleetInput['channels'] = {
  energy: { type: 'number', min: 0, max: '1e15', step: 0.001, source: 'meter.total' },
  temperature: { type: 'number', min: -40, max: 85, step: 0.01, optional: true },
  occupied: { type: 'boolean' },
  mode: { type: 'category', categories: ['off', 'eco', 'comfort'], optional: true },
  co2: { type: 'histogram', edges: [400, 600, 800, 2000], clip: true },
  model: { type: 'vector', length: 5, min: -1, max: 1, step: 0.001, weighted: true, maxWeight: 100 },
};
/** A fleet has these in every batch or in none, since they change how its devices get their readings. */
const METERS: FleetInput['channels'] = {
  used: { type: 'number', min: 0, max: 5, step: 0.001, take: 'increase' },
  rain: { type: 'number', min: 0, max: 20, step: 0.1, take: 'sum' },
  volts: { type: 'number', min: 0, max: 300, step: 0.1, take: 'mean', hold: '5m' },
};
const LONG_VECTOR: FleetInput['channels'] = {
  weights: { type: 'vector', length: 2 * CHUNK_SYMBOLS + 7, min: -1, max: 1, step: 0.001 },
};
/** With a short period, one round's stragglers meet the next round. */
const TIMINGS = [{}, {}, { period: '6s', deadline: '4s', grace: '1s' }, { period: '20s', deadline: '6s', grace: '8s' }];
/** How often a refill changes each aspect. */
const CHANGE_SHARE = 0.3;

interface Cluster {
  name: string;
  address: string;
  devices: string[];
}

/** Draws a fleet, and then the same fleet as its operator changes it. No name or address is used twice. */
export class FleetDraws {
  private serial = 0;
  private readonly long: boolean;
  /** Decides which addresses change. */
  private readonly moves: Chance;
  private readonly recovery: boolean;
  private readonly metered: boolean;
  private readonly noisy: boolean;
  private readonly align: boolean;
  private server = this.address();
  private relays: Cluster[];
  private channels: FleetInput['channels'];
  private timing: (typeof TIMINGS)[number];

  constructor(
    private readonly chance: Chance,
    { long, moves }: { long: boolean; moves: Chance },
  ) {
    [this.long, this.moves] = [long, moves];
    this.recovery = chance.happens(0.75);
    this.metered = chance.happens(0.35);
    this.noisy = !long && chance.happens(0.12);
    this.align = chance.happens(0.5);
    this.relays = Array.from({ length: chance.whole(2, long ? 3 : 5) }, () => this.newCluster());
    this.channels = this.drawChannels();
    this.timing = chance.pick(TIMINGS);
  }

  fleet(): Fleet {
    const { chance, recovery, relays, channels } = this;
    const sizes = relays.map(({ devices }) => devices.length);
    const others = sizes.reduce((sum, size) => sum + size) - Math.max(...sizes);
    const collusion = chance.whole(0, Math.min(2, others - 1));
    const minDevices = recovery && chance.happens(0.5) ? { minDevices: collusion + 2 } : {};
    const server = { address: this.server };
    // Now and then a refill takes a fleet onto the clock, or off it.
    const align = this.align !== chance.happens(0.08);
    const settings: Partial<FleetInput> = {
      attendance: chance.pick(['named', 'private']),
      ...(align && { align, backlog: chance.pick(['7d', '7d', '10m']) }),
      ...(this.noisy && chance.happens(0.7) && { noise: chance.pick([{ epsilon: 2 }, { epsilon: 1, delta: 1e-6 }]) }),
    };
    return defineFleet({ collusion, recovery, ...minDevices, ...settings, ...this.timing, server, relays, channels });
  }

  revise(): Fleet {
    const { chance, moves } = this;
    if (chance.happens(CHANGE_SHARE)) this.channels = this.drawChannels();
    if (chance.happens(CHANGE_SHARE)) this.timing = chance.pick(TIMINGS);
    if (chance.happens(CHANGE_SHARE)) this.changeDevices();
    if (chance.happens(CHANGE_SHARE)) this.changeRelays();
    if (moves.happens(CHANGE_SHARE)) moves.pick(this.relays).address = this.address();
    if (moves.happens(CHANGE_SHARE / 3)) this.server = this.address();
    return this.fleet();
  }

  /** One leaves, moves to another cluster, or joins. */
  private changeDevices(): void {
    const { chance, relays } = this;
    const [from, to] = [chance.pick(relays).devices, chance.pick(relays).devices];
    const leaver = from.length > 1 && chance.happens(0.6) ? from.shift() : undefined;
    if (leaver === undefined || chance.happens(0.6)) to.push(leaver ?? this.name('d'));
  }

  /** One joins, one hands its devices to another, or most are replaced, so that too few of the old ones remain. */
  private changeRelays(): void {
    const { chance, relays } = this;
    const change = chance.pick(['join', 'leave', 'replace']);
    if (change === 'join' && relays.length < 5) relays.push(this.newCluster());
    else if (change === 'leave' && relays.length > 2) relays[1]?.devices.push(...(relays.shift()?.devices ?? []));
    else for (const relay of relays.slice(1)) Object.assign(relay, { name: this.name('r'), address: this.address() });
  }

  private drawChannels(): FleetInput['channels'] {
    const { chance } = this;
    if (this.long) return LONG_VECTOR;
    const [max, clip] = [chance.pick([600, 6000]), chance.happens(0.5)];
    const some = [
      ...Object.entries(CHANNELS).filter(() => chance.happens(0.4)),
      ...Object.entries(this.metered ? METERS : {}),
    ];
    return { power: { type: 'number', min: 0, max, step: 0.1, variance: true, clip }, ...Object.fromEntries(some) };
  }

  private newCluster(): Cluster {
    const devices = Array.from({ length: this.chance.whole(1, this.long ? 2 : 5) }, () => this.name('d'));
    return { name: this.name('r'), address: this.address(), devices };
  }

  private name(kind: string): string {
    return `${kind}${++this.serial}`;
  }

  private address(): string {
    return `${this.name('host')}.test:8883`;
  }
}
