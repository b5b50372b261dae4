// A fleet's settings, once they are checked.
import type { Before } from '../batch/document.js';
import type { DesignChoice } from '../../scheme/designs/design.js';
import type { ChannelSpec } from '../channels/index.js';
import { DAY_MS } from '../text/duration.js';

export interface Address {
  host: string;
  port: number;
}

export interface FleetRelay {
  name: string;
  /** Where this relay's devices reach it. */
  address: Address;
  devices: string[];
}

/** Differential privacy for all that one device reports in any `rounds` rounds. Without `delta` it is pure. */
export interface Noise {
  epsilon: number;
  delta: number | null;
  rounds: number;
}

/** A checked fleet with every default filled in. It is plain JSON, and the manifest holds it as it is. */
export interface Fleet {
  name: string;
  /** T: how many devices may side with a relay or with the server. */
  collusion: number;
  recovery: boolean;
  keys: DesignChoice;
  /** k: how many relays finish a round. All of them without recovery. */
  threshold: number;
  /** The smallest roster that relays answer. Every device without recovery. */
  minDevices: number;
  /** Null when rounds open only on request. */
  periodMs: number | null;
  deadlineMs: number;
  /** How long after the deadline the server still waits for relays' sums. */
  graceMs: number;
  /** Whether rounds open on the clock, at multiples of the period, and relays carry on without the server. */
  align: boolean;
  /** With `align`, how long relays carry on alone, and how long a round waits for them. */
  backlogMs: number;
  /** Whether the server learns which devices were in a round, or only how many. */
  attendance: 'named' | 'private';
  /** With private attendance, how long a device is quiet before its relay names it. Null for never. */
  quietAfterMs: number | null;
  noise: Noise | null;
  /** Where relays reach the server: its own broker, or an existing one that the server joins as a client. */
  server: { address: Address; broker: 'embedded' | 'external' };
  relays: FleetRelay[];
  channels: ChannelSpec[];
}

/** The settings that a stored or hand-made fleet may lack, with the values that keep its meaning. */
export const FLEET_DEFAULTS = {
  align: false,
  backlogMs: 7 * DAY_MS,
  attendance: 'named',
  quietAfterMs: DAY_MS,
  noise: null,
} as const satisfies Partial<Fleet>;

/** A checked fleet, which may have been stored before some of today's settings existed. */
export type GivenFleet = Before<Fleet, typeof FLEET_DEFAULTS>;

export function withDefaults(fleet: GivenFleet): Fleet {
  return { ...FLEET_DEFAULTS, ...fleet };
}

/** A majority of the relays. */
export function usualThreshold(relays: number): number {
  return Math.floor(relays / 2) + 1;
}

export function usualMinDevices(devices: number, collusion: number): number {
  return Math.max(collusion + 2, Math.ceil(devices / 2));
}

/** The same fleet with recovery on or off, and that protocol's defaults. */
export function withRecovery(fleet: Fleet, recovery: boolean): Fleet {
  if (fleet.recovery === recovery) return fleet;
  const [relays, devices] = [fleet.relays.length, deviceCount(fleet)];
  if (!recovery) return { ...fleet, recovery, threshold: relays, minDevices: devices };
  const minDevices = usualMinDevices(devices, fleet.collusion);
  return { ...fleet, recovery, keys: 'auto', threshold: usualThreshold(relays), minDevices };
}

export function clusterSizes(fleet: Fleet): number[] {
  return fleet.relays.map((relay) => relay.devices.length);
}

export function deviceCount(fleet: Fleet): number {
  return fleet.relays.reduce((count, relay) => count + relay.devices.length, 0);
}
