// What a result says of a channel beside its figures, so that it can be read without the fleet file.
import type { ChannelBasics } from '../channels/channel.js';

export interface ChannelLabels {
  unit?: string;
  /** The sums are amounts, such as energy, which add up over rounds. Other figures are levels, which do not. */
  amount?: true;
}

export function labelsOf({ unit, take }: ChannelBasics): ChannelLabels {
  return { ...(unit !== undefined && { unit }), ...((take === 'sum' || take === 'increase') && { amount: true }) };
}
