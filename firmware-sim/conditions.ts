// Everything that can go wrong in a simulation, as data.
import type { Fleet } from '../protocol/fleet/fleet.js';
import type { Role } from '../protocol/wire/names.js';

export const MAX_SIMULATED_ROUNDS = 1_000_000;

/** One hop's links. Each direction of each link suffers on its own. */
export interface LinkConditions {
  /** The probability that one packet is lost. */
  loss: number;
  /** The share of the time spent in bursts, during which every packet is lost. */
  burstLoss: number;
  /** How long a burst lasts on average. */
  burstMs: number;
  delayMs: number;
  /** Up to this much more delay, which also reorders packets. */
  jitterMs: number;
  /** The probability that a packet arrives twice. */
  duplicate: number;
  bitsPerSecond: number;
}

const PERFECT: LinkConditions = {
  loss: 0,
  burstLoss: 0,
  burstMs: 1000,
  delayMs: 50,
  jitterMs: 0,
  duplicate: 0,
  bitsPerSecond: Infinity,
};

/** Plausible figures for each kind of link, not measurements of any one network. */
export const PROFILES = {
  default: PERFECT,
  ethernet: { ...PERFECT, delayMs: 1, bitsPerSecond: 100e6 },
  wifi: { loss: 0.02, burstLoss: 0.01, burstMs: 500, delayMs: 5, jitterMs: 30, duplicate: 0.005, bitsPerSecond: 10e6 },
  cellular: {
    loss: 0.03,
    burstLoss: 0.03,
    burstMs: 3000,
    delayMs: 60,
    jitterMs: 150,
    duplicate: 0.01,
    bitsPerSecond: 1e6,
  },
  'nb-iot': {
    loss: 0.05,
    burstLoss: 0.05,
    burstMs: 5000,
    delayMs: 800,
    jitterMs: 1500,
    duplicate: 0.01,
    bitsPerSecond: 20e3,
  },
  satellite: {
    loss: 0.02,
    burstLoss: 0.02,
    burstMs: 8000,
    delayMs: 300,
    jitterMs: 50,
    duplicate: 0,
    bitsPerSecond: 256e3,
  },
} satisfies Record<string, LinkConditions>;

export type ProfileName = keyof typeof PROFILES;
export const PROFILE_NAMES = Object.keys(PROFILES) as ProfileName[];

/**
 * `down`: no power. `partition`: no link to its parent, or for the server to any relay. `sleep`: a device is silent.
 * `pause`: the process stands still while its messages pile up. `no-reading`: a device's sensor gives nothing.
 * `meter-reset`: its counters start again. `meter-zero`: they show zero. `broken-firmware`: its reports are wrong.
 */
export const OUTAGES = [
  'down',
  'partition',
  'sleep',
  'full-disk',
  'pause',
  'no-reading',
  'meter-reset',
  'meter-zero',
  'broken-firmware',
] as const;
export type Outage = (typeof OUTAGES)[number];

export interface NodeId {
  role: Role;
  name: string;
}

/** Rounds in a script count result lines from 1, which are the round numbers unless the server skips some. */
export type ScriptedFault = {
  from: number;
  /** How long after round `from` opens. */
  afterMs: number;
} & (
  | { fault: Outage; nodes: NodeId[]; lasts: { to: number } | { ms: number } }
  /** The server's folder is replaced by a copy that was made `afterMs` into round `copy`. */
  | { fault: 'restore'; copy: number }
  /** The nodes are destroyed, and replaced after `lasts`. */
  | { fault: 'replace'; nodes: NodeId[]; lasts: { ms: number } }
  | { fault: 'join'; device: string; relay: string }
  /** The server's wall clock jumps, forward or back. */
  | { fault: 'clock-step'; byMs: number }
  | { fault: 'second-roster' | 'padded-roster' | 'absurd-round'; to: number }
);

/** What a later batch of keys is dealt for. */
export interface Refill {
  fleet: Fleet;
  /** It starts a few rounds before its predecessor ends. */
  takeover?: boolean;
}

/** Everything that goes wrong in one run. */
export interface Conditions {
  /** By the role at the link's lower end. */
  links: Record<'device' | 'relay', LinkConditions>;
  /** The probability that a device sleeps through a round. */
  dropout: number;
  /** The probability that a node crashes in a round. */
  crash: number;
  /** The share of crashes that strike at one of the node's writes, syncs or sends, and not at a random instant. */
  aim: number;
  /** The share of crashes that kill only the process. The rest are power cuts. */
  kills: number;
  downtimeMs: [shortest: number, longest: number];
  /** How long a sync takes on average. */
  syncMs: number;
  /** Each node's clock runs fast or slow by up to this share. */
  drift: number;
  /** The share of devices whose sensor offers readings in its own time, and is not asked for them. */
  pushing: number;
  /** A device's flash beyond its keys. By default enough for its journal. */
  flashBytes?: number;
  /** Rounds in one batch of keys. By default as many as fit a memory budget. */
  batchRounds?: number;
  /** Whether refills travel as parcels. Otherwise each is carried to every node. */
  parcels: boolean;
  /** The probability that a run of the dealer crashes, where it deals parcels. */
  dealerCrash: number;
  /** The second batch and those after it. The last repeats; by default, the first does. */
  refills?: Refill[];
  script: ScriptedFault[];
}

export const CALM: Conditions = {
  links: { device: PERFECT, relay: PERFECT },
  dropout: 0,
  crash: 0,
  aim: 0,
  kills: 0,
  downtimeMs: [1000, 10_000],
  syncMs: 10,
  drift: 0,
  pushing: 0,
  parcels: false,
  dealerCrash: 0,
  script: [],
};

export function withLinks(conditions: Conditions, change: Partial<LinkConditions>): Conditions {
  const { device, relay } = conditions.links;
  return { ...conditions, links: { device: { ...device, ...change }, relay: { ...relay, ...change } } };
}
