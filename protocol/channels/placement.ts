// Places each channel's sums in a report: how many limbs each needs, and with noise, how much each limb gets.
import { HushsumError } from '../../scheme/error.js';
import { budgetFor, scaleFor, type Budget } from '../../scheme/noise/accounting.js';
import { roomFor, type Distribution } from '../../scheme/noise/distribution.js';
import type { Noise } from '../fleet/fleet.js';
import { counted, grouped, quote } from '../text/wording.js';
import type { Fields, Placed, Summand } from './channel.js';
import { type ChannelSpec, channelType } from './index.js';

/** How readings become symbols. Plain JSON; the manifest and each device's key folder hold it. */
export interface Layout {
  prime: number;
  /** Overflow is ruled out for a total of up to this many reports. */
  devices: number;
  /** L: the symbols in a report. The last is the check symbol. */
  symbols: number;
  /** The power of two in which a value too wide for one symbol is written. */
  limbBase: number;
  channels: Placed<ChannelSpec>[];
  /** One scale for each limb of each field, in the order of the report. Devices are not told. */
  noise?: { distribution: Distribution; scales: number[] };
}

/** A report of 128 MiB. */
export const MAX_SYMBOLS = 2 ** 25;

/** The count of clipped devices is only a diagnostic, so it gets this little of its channel's budget. */
const CLIP_SHARE = 0.1;

export function summandsOf(spec: ChannelSpec, devices: number): Summand[] {
  const flag = (field: keyof Fields, meaning: string): Summand => ({ field, length: 1, range: 1n, meaning });
  return [
    ...(spec.optional ? [flag('present', 'count of devices with a value')] : []),
    ...channelType(spec).summands(spec, devices),
    ...(spec.clip ? [flag('clipped', 'count of devices that were clipped')] : []),
  ];
}

/** The most that one device can put in each limb. */
export function limbTops(range: bigint, limbs: number, base: number): number[] {
  return Array.from({ length: limbs }, (_, limb) =>
    limb < limbs - 1 ? base - 1 : Number(range / BigInt(base) ** BigInt(limb)),
  );
}

interface Terms {
  devices: number;
  prime: number;
  limbBase: number;
  /** What each channel may spend in one round. */
  budget: Budget | null;
}

/**
 * The fewest limbs whose totals fit the field with their noise on either side, or null if no number does.
 * The limbs divide the sum's `share` of the budget equally.
 */
function fit(summand: Summand, share: number, terms: Terms): { limbs: number; scales: number[] } | null {
  const { devices, prime, limbBase, budget } = terms;
  // Replacing a device's report takes it out of one category or bucket, and puts it in another.
  const moved = summand.oneHot ? Math.min(2, summand.length) : summand.length;
  for (let limbs = 1, top = summand.range; limbs === 1 || top > 0n; limbs++, top /= BigInt(limbBase)) {
    const tops = limbTops(summand.range, limbs, limbBase);
    const scales = budget ? tops.map((reach) => scaleFor(budget, share / limbs, moved, Math.max(1, reach))) : [];
    const room = (limb: number): number => (budget ? roomFor(budget.distribution, scales[limb]!) : 0);
    if (tops.every((reach, limb) => devices * reach + 2 * room(limb) < prime)) return { limbs, scales };
  }
  return null;
}

/** The layout in one base, or the first channel that does not fit it. */
function place(channels: ChannelSpec[], terms: Terms): Layout | { misfit: ChannelSpec } {
  const { devices, prime, limbBase, budget } = terms;
  const placed: Placed<ChannelSpec>[] = [];
  const scales: number[] = [];
  let offset = 0;
  for (const spec of channels) {
    const summands = summandsOf(spec, devices);
    const usualShare = spec.clip ? (1 - CLIP_SHARE) / (summands.length - 1) : 1 / summands.length;
    const fields: Partial<Fields> = {};
    for (const summand of summands) {
      const { field, length } = summand;
      const found = fit(summand, field === 'clipped' ? CLIP_SHARE : usualShare, terms);
      if (!found) return { misfit: spec };
      fields[field] = { offset, length, limbs: found.limbs };
      scales.push(...found.scales);
      offset += length * found.limbs;
    }
    placed.push({ ...spec, fields: fields as Fields });
  }
  const layout = { prime, devices, symbols: offset + 1, limbBase, channels: placed };
  return budget ? { ...layout, noise: { distribution: budget.distribution, scales } } : layout;
}

function noiseCure({ delta, rounds }: Noise): string {
  const cures = ['Raise epsilon', ...(rounds > 1 ? ['lower rounds'] : []), ...(delta === null ? ['add a delta'] : [])];
  return `${cures.join(', ')} or use fewer channels and shorter vectors.`;
}

/** Invariant 5: the total of every symbol but the last, with the room for its noise, spans less than the field. */
export function compileLayout(
  channels: ChannelSpec[],
  devices: number,
  prime: number,
  noise: Noise | null = null,
): Layout {
  const capacity = Math.floor((prime - 1) / devices);
  if (capacity < 1) {
    throw new HushsumError(
      `A count of ${counted(devices, 'device')} overflows the field of ${prime}. Use fewer devices.`,
      'bad-fleet',
    );
  }
  let limbBase = 2;
  while (2 * limbBase - 1 <= capacity) limbBase *= 2;
  const whole = noise && budgetFor(noise.epsilon, noise.delta);
  const budget = whole && { ...whole, amount: whole.amount / noise.rounds / channels.length };

  // Without noise the widest base always fits. A narrower one gives each low limb less noise, and more room for it.
  let layout = place(channels, { devices, prime, limbBase, budget });
  while ('misfit' in layout && limbBase > 2)
    layout = place(channels, { devices, prime, limbBase: (limbBase /= 2), budget });
  const cure = noise ? noiseCure(noise) : 'Shorten the vectors, or use larger steps so that they need fewer limbs.';
  if ('misfit' in layout) {
    throw new HushsumError(
      `The noise on channel ${quote(layout.misfit.name)} would be too large for a sum to hold. ${cure}`,
      'bad-fleet',
    );
  }
  if (layout.symbols <= MAX_SYMBOLS) return layout;
  throw new HushsumError(
    `A report would have ${grouped(layout.symbols)} symbols${noise ? ' to make room for its noise' : ''}, but at most ${grouped(MAX_SYMBOLS)} fit. ${cure}`,
    'bad-fleet',
  );
}
