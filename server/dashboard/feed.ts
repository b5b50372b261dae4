// What the server sends its own dashboard. The two ship together, so none of this is a promised format.
import type { ChannelSpec } from '../../protocol/channels/index.js';
import type { BatchProgress } from '../../protocol/parcels/progress.js';
import type { ChannelLabels } from '../../protocol/results/labels.js';
import type { RoundResult } from '../../protocol/results/result.js';
import type { ServerStatus } from '../view.js';

export interface ChannelOutline extends ChannelLabels {
  name: string;
  type: ChannelSpec['type'];
}

export interface FleetOutline {
  name: string;
  periodMs: number | null;
  threshold: number;
  align: boolean;
  relays: { name: string; devices: string[] }[];
  channels: ChannelOutline[];
}

export interface StatusOutline extends Pick<
  ServerStatus,
  'phase' | 'round' | 'roundsLeft' | 'roundsInstalled' | 'relays' | 'health'
> {
  /** Set while some node lacks the next batch, or the present one. */
  refill?: Pick<BatchProgress, 'begun'> & { who: string; warning: string | null };
}

/** Pairs, not objects, wherever users choose the keys: a name may be `__proto__`. */
export type Figures = [name: string, value: number][];

/** A channel in one round, in a few numbers. `figures` is empty when they are withheld. */
export interface ChannelPoint extends ChannelLabels {
  name: string;
  count: number;
  clipped?: number;
  noise?: number;
  figures: Figures;
}

/** A round as the charts and the list need it. Its size does not grow with the fleet or with a vector. */
export interface RoundPoint extends Omit<RoundResult, 'absent' | 'absentRelays' | 'clusters' | 'channels'> {
  channels: ChannelPoint[];
}

/** Many rounds, rolled up. */
export interface WindowPoint {
  time: string;
  end: string;
  rounds: number;
  lacking: number;
  channels: ChannelPoint[];
}

export type Point = RoundPoint | WindowPoint;

/** A range of dates. `whole` is missing where it has no rounds, or a channel changed its meaning within it. */
export interface RangePoints {
  /** Such as `hour`. */
  per: string;
  windows: WindowPoint[];
  whole?: WindowPoint;
}

/** A histogram's buckets, or stretches of a vector: bar i spans `edges[i]` to `edges[i + 1]`. */
export interface Profile {
  name: string;
  edges: number[];
  low: number[];
  high: number[];
}

/** What is fetched only for the round on show. */
export interface RoundDetail extends Pick<RoundResult, 'round' | 'absent' | 'absentRelays' | 'clusters'> {
  profiles: Profile[];
}

export const HISTORY_ROUNDS = 1440;

/** How many rounds the period calls for between these two, which have no result. */
export function gapBetween(earlier: RoundPoint | undefined, later: RoundPoint): number {
  if (!earlier?.periodMs || !later.periodMs) return 0;
  const periods = (Date.parse(later.time) - Date.parse(earlier.time)) / Math.max(earlier.periodMs, later.periodMs);
  return Math.max(0, Math.round(periods) - 1);
}
