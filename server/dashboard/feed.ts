// What the server sends its own dashboard. The two ship together, so none of this is a promised format.
import type { ChannelSpec } from '../../protocol/channels/index.js';
import type { RoundResult } from '../../protocol/results/result.js';
import type { ServerStatus } from '../view.js';

export interface ChannelOutline {
  name: string;
  type: ChannelSpec['type'];
}

export interface FleetOutline {
  name: string;
  periodMs: number | null;
  threshold: number;
  relays: { name: string; devices: string[] }[];
  channels: ChannelOutline[];
}

export type StatusOutline = Omit<ServerStatus, 'fleet' | 'counts' | 'health'>;

/** Pairs, not objects, wherever users choose the keys: a name may be `__proto__`. */
export type Figures = [name: string, value: number][];

/** A channel in one round, in a few numbers. `figures` is empty when they are withheld. */
export interface ChannelPoint {
  name: string;
  count: number;
  clipped?: number;
  figures: Figures;
}

/** A round as the charts and the list need it. Its size does not grow with the fleet or with a vector. */
export interface RoundPoint extends Omit<RoundResult, 'absent' | 'absentRelays' | 'channels'> {
  channels: ChannelPoint[];
}

/** A histogram's buckets, or stretches of a vector: bar i spans `edges[i]` to `edges[i + 1]`. */
export interface Profile {
  name: string;
  edges: number[];
  low: number[];
  high: number[];
}

/** What is fetched only for the round on show. */
export interface RoundDetail extends Pick<RoundResult, 'round' | 'absent' | 'absentRelays'> {
  profiles: Profile[];
}

export const HISTORY_ROUNDS = 1440;
