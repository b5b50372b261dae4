// A layout seen as runs of symbols that share their bounds and their noise: one run for each limb of each field.
import { invariant } from '../../scheme/error.js';
import { roomFor, varianceOf } from '../../scheme/noise/distribution.js';
import type { Fields, Placed } from './channel.js';
import type { Total } from './field.js';
import { gridOf } from './grid.js';
import type { ChannelSpec } from './index.js';
import { limbTops, summandsOf, type Layout } from './placement.js';

export interface Run {
  channel: string;
  offset: number;
  length: number;
  /** The most that one device can put in a symbol. */
  top: number;
  /** Of the noise on each symbol. All three are 0 without noise. */
  scale: number;
  variance: number;
  /** How far noise may carry a total below 0, or above what the devices can send. */
  room: number;
}

const known = new WeakMap<Layout, Map<number, Run>>();

/** By offset, and in that order. They cover every symbol but the check symbol. */
export function runsOf(layout: Layout): ReadonlyMap<number, Run> {
  const cached = known.get(layout);
  if (cached) return cached;
  const runs = new Map<number, Run>();
  for (const channel of layout.channels) {
    for (const { field, length, range } of summandsOf(channel, layout.devices)) {
      const placed = channel.fields[field];
      invariant(placed, 'a layout places every sum');
      for (const [limb, top] of limbTops(range, placed.limbs, layout.limbBase).entries()) {
        const offset = placed.offset + limb * length;
        runs.set(offset, { channel: channel.name, offset, length, top, ...noiseOfRun(layout, runs.size) });
      }
    }
  }
  known.set(layout, runs);
  return runs;
}

function noiseOfRun({ noise }: Layout, index: number): Pick<Run, 'scale' | 'variance' | 'room'> {
  if (!noise) return { scale: 0, variance: 0, room: 0 };
  const scale = noise.scales[index];
  invariant(scale, 'every run of a noisy layout has a scale');
  return { scale, variance: varianceOf(noise.distribution, scale), room: roomFor(noise.distribution, scale) };
}

/** A total as integers. With noise, a symbol beyond the upper room stands for a negative one. */
export function signedTotal(layout: Layout, total: Uint32Array): Total {
  if (!layout.noise) return total;
  const signed = new Int32Array(total);
  for (const { offset, length, top, room } of runsOf(layout).values()) {
    const most = layout.devices * top + room;
    for (let at = offset; at < offset + length; at++) if (signed[at]! > most) signed[at]! -= layout.prime;
  }
  return signed;
}

/** The standard deviation of the noise on one element of a sum, in the channel's own unit, to six digits. */
export function noiseOn(layout: Layout, channel: Placed<ChannelSpec>, field: keyof Fields): number {
  const varianceIn = (name: keyof Fields): number => {
    const { offset = 0, length = 0, limbs = 0 } = channel.fields[name] ?? {};
    let variance = 0;
    for (let limb = 0; limb < limbs; limb++) {
      variance += runsOf(layout).get(offset + limb * length)!.variance * layout.limbBase ** (2 * limb);
    }
    return variance;
  };
  let deviation = Math.sqrt(varianceIn(field));
  if ('step' in channel && field === 'square') deviation *= Number(channel.step) ** 2;
  if ('step' in channel && field === 'value') {
    // Devices send their distance from the range's start, which decoding adds back once per count or unit of weight.
    const ofCount = Math.sqrt(varianceIn(channel.fields.weight ? 'weight' : 'present'));
    deviation = Math.hypot(deviation, Number(gridOf(channel).lowest) * ofCount) * Number(channel.step);
  }
  return Number(deviation.toPrecision(6));
}
