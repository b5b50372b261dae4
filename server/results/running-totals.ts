// What each amount has come to over all rounds, as a meter would show it.
import type { RoundResult } from '../../protocol/results/result.js';
import { addDecimals, formatDecimal, toDecimal } from '../../protocol/text/decimal.js';

export interface RunningTotal {
  channel: string;
  unit?: string;
  /** An exact decimal. */
  total: string;
  /** The time of the first round in it. A channel starts again when its unit changes. */
  since: string;
}

export interface RunningTotals {
  /** The last round that is counted. */
  round: number;
  totals: RunningTotal[];
}

export const NO_TOTALS: RunningTotals = { round: 0, totals: [] };

/** A round that is counted already changes nothing. */
export function withRound(before: RunningTotals, { round, time, channels }: RoundResult): RunningTotals {
  if (round <= before.round) return before;
  const totals = new Map(before.totals.map((each) => [each.channel, each]));
  for (const [channel, figures] of Object.entries(channels)) {
    if (!figures.amount || !('sum' in figures) || typeof figures.sum !== 'number') continue;
    const sum = toDecimal(('exactSum' in figures && figures.exactSum) || figures.sum);
    const known = totals.get(channel);
    const { total, since } = known && known.unit === figures.unit ? known : { total: '0', since: time };
    totals.set(channel, {
      channel,
      unit: figures.unit,
      total: formatDecimal(addDecimals(toDecimal(total), sum)),
      since,
    });
  }
  return { round, totals: [...totals.values()] };
}
