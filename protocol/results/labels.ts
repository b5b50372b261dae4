// What a result says of a channel beside its figures, so that it can be read without the fleet file.
import type { ChannelBasics } from '../channels/channel.js';
import type { ChannelResult } from '../channels/index.js';

export interface ChannelLabels {
  unit?: string;
  /** The sums are amounts, such as energy, which add up over rounds. Other figures are levels, which do not. */
  amount?: true;
}

export function labelsOf({ unit, take }: ChannelBasics): ChannelLabels {
  return { ...(unit !== undefined && { unit }), ...((take === 'sum' || take === 'increase') && { amount: true }) };
}

/** The standard deviation of the noise on a sum or a count. 0 in a fleet without noise. */
export function noiseOf(channel: ChannelResult): number {
  return 'noise' in channel && typeof channel.noise === 'number' ? channel.noise : 0;
}
