import type { DesignChoice } from '../../scheme/designs/design.js';
import type { ChannelSpec } from '../channels/index.js';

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
  /** Where relays reach the server: its own broker, or an existing one that the server joins as a client. */
  server: { address: Address; broker: 'embedded' | 'external' };
  relays: FleetRelay[];
  channels: ChannelSpec[];
}

export function clusterSizes(fleet: Fleet): number[] {
  return fleet.relays.map((relay) => relay.devices.length);
}

export function deviceCount(fleet: Fleet): number {
  return fleet.relays.reduce((count, relay) => count + relay.devices.length, 0);
}
