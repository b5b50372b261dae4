// Whether the scales in a manifest keep its fleet's promise of privacy. It adds up what they spend, which is the
// reverse of how the dealer chose them.
import type { Manifest } from '../../protocol/batch/manifest.js';
import { summandsOf } from '../../protocol/channels/placement.js';
import { runsOf } from '../../protocol/channels/runs.js';
import { counted } from '../../protocol/text/wording.js';
import { budgetFor } from '../../scheme/noise/accounting.js';
import type { Check } from './check.js';

/** Null for a fleet without noise. */
export function auditBudget({ fleet, layout }: Pick<Manifest, 'fleet' | 'layout'>): Check | null {
  const outcome = (status: Check['status'], detail: string): Check => ({ name: 'budget', status, detail });
  if (!fleet.noise) return layout.noise ? outcome('fail', 'the batch has noise, but its fleet asks for none') : null;
  const { epsilon, delta, rounds } = fleet.noise;
  const { distribution, amount } = budgetFor(epsilon, delta);
  if (layout.noise?.distribution !== distribution)
    return outcome('fail', 'the batch lacks the kind of noise that its fleet asks for');

  const oneHot = new Set(
    layout.channels.flatMap((channel) =>
      summandsOf(channel, layout.devices).flatMap((sum) => (sum.oneHot ? [channel.fields[sum.field]?.offset] : [])),
    ),
  );
  let spent = 0;
  for (const { offset, length, top, scale } of runsOf(layout).values()) {
    const moved = oneHot.has(offset) ? Math.min(2, length) : length;
    spent += rounds * moved * (distribution === 'laplace' ? top / scale : (top / scale) ** 2 / 2);
  }
  const promise = `epsilon ${epsilon}${delta === null ? '' : ` and delta ${delta}`} over ${counted(rounds, 'round')}`;
  if (spent <= amount) return outcome('pass', `the stated noise is enough for ${promise}`);
  return outcome('fail', `the stated noise is too little for ${promise}`);
}
