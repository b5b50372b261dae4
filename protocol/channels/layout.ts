// The way from a reading to symbols, and from a total back to figures.
import { subMod } from '../../scheme/field/prime-field.js';
import { allBelow } from '../../scheme/kernels/kernels.js';
import { labelsOf } from '../results/labels.js';
import { counted, grouped, quote } from '../text/wording.js';
import { bytesOf } from '../wire/chunks.js';
import type { Encoder, Placed } from './channel.js';
import { residueOf } from './check.js';
import { readCount, readLimbs, type Total } from './field.js';
import { type ChannelResult, type ChannelSpec, channelType } from './index.js';
import { summandsOf, type Layout } from './placement.js';
import { type Reading, ReadingError, refusal, valueAt } from './reading.js';
import { noiseOn, runsOf, signedTotal } from './runs.js';

export { compileLayout, MAX_SYMBOLS, type Layout } from './placement.js';

export interface SumDescription {
  channel: string;
  sum: string;
  symbols: number;
  /** The most by which rounding moves one device's value, and so the mean. */
  roundingError?: number;
  /** The standard deviation of the noise on each of its figures. */
  noise?: number;
  warning?: string;
}

interface CompiledChannel {
  channel: Placed<ChannelSpec>;
  path: string[];
  encode: Encoder;
  /** Offsets, or −1 where the channel has no such symbol. */
  present: number;
  clipped: number;
}

const compiled = new WeakMap<Layout, CompiledChannel[]>();
/** Agents that share a process each hold a copy of one layout. With one set of encoders they stay in the cache. */
let latest: { text: string; encoders: CompiledChannel[] } | undefined;

function encodersFor(layout: Layout): CompiledChannel[] {
  const text = JSON.stringify(layout);
  if (latest?.text !== text) latest = { text, encoders: compileEncoders(layout) };
  compiled.set(layout, latest.encoders);
  return latest.encoders;
}

function compileEncoders(layout: Layout): CompiledChannel[] {
  return layout.channels.map((channel) => ({
    channel,
    path: channel.source ?? [channel.name],
    encode: channelType(channel).encoder(channel, layout.limbBase),
    present: channel.fields.present?.offset ?? -1,
    clipped: channel.fields.clipped?.offset ?? -1,
  }));
}

/** The reading's symbols, ending in the check symbol: in `spare` if it has the right length. Throws a `ReadingError`. */
export function encodeReading(layout: Layout, reading: Reading, spare?: Uint32Array): Uint32Array {
  if (typeof reading !== 'object' || reading === null || Array.isArray(reading) || ArrayBuffer.isView(reading)) {
    const example = quote(layout.channels[0]?.name ?? 'temp');
    throw new ReadingError(`A reading is an object with a value for each channel. Send one like {${example}:…}.`);
  }
  const report = spare?.length === layout.symbols ? spare.fill(0) : new Uint32Array(layout.symbols);
  for (const { channel, path, encode, present, clipped } of compiled.get(layout) ?? encodersFor(layout)) {
    const outcome = encode(valueAt(reading, path), report);
    if (outcome === 'missing') {
      if (present >= 0) continue;
      const where = channel.source ? ` at ${quote(path.join('.'))}` : '';
      throw refusal(channel, `has no value${where} in the reading. Send one, or set optional: true on the channel.`);
    }
    if (present >= 0) report[present] = 1;
    if (outcome === 'clipped') report[clipped] = 1;
  }
  // The check symbol's own place is still zero, so it adds nothing to the sum.
  report[layout.symbols - 1] = subMod(1, residueOf(layout, report), layout.prime);
  return report;
}

/** Invariant 4: whether `total` can be the sum of exactly `devices` reports. */
export function checkTotal(layout: Layout, total: Uint32Array, devices: number): boolean {
  return total.length === layout.symbols && residueOf(layout, total) === devices % layout.prime;
}

/** Why `total` is not the sum of `devices` sound reports, or null if it may be. `reason` is for a failed round's result. */
export function totalFault(
  layout: Layout,
  total: Uint32Array,
  devices: number,
): { code: 'bad-check' | 'impossible-total'; reason: string } | null {
  if (!checkTotal(layout, total, devices)) {
    const reason = 'the check symbol does not match the sums: a node has the wrong keys, or a message was corrupted';
    return { code: 'bad-check', reason };
  }
  const signed = signedTotal(layout, total);
  for (const { channel, offset, length, top, room } of runsOf(layout).values()) {
    const most = devices * top + room;
    const fits = layout.noise
      ? allWithin(signed.subarray(offset, offset + length), -room, most)
      : allBelow(bytesOf(total.subarray(offset, offset + length)), most + 1);
    if (fits) continue;
    const reason = `the total of channel ${quote(channel)} is more than ${counted(devices, 'device')} could have sent: a device encodes it wrongly`;
    return { code: 'impossible-total', reason };
  }
  return null;
}

function allWithin(values: Total, least: number, most: number): boolean {
  for (let at = 0; at < values.length; at++) if (values[at]! < least || values[at]! > most) return false;
  return true;
}

/** The figures in a total of `devices` reports that has no `totalFault`. With noise, counts may be negative. */
export function decodeTotal(
  layout: Layout,
  total: Uint32Array,
  devices: number,
  collusion: number,
): Record<string, ChannelResult> {
  const signed = signedTotal(layout, total);
  const resultOf = (channel: Placed<ChannelSpec>): ChannelResult => {
    const { present, weight, clipped } = channel.fields;
    const count = present ? Math.max(0, readCount(signed, present)) : devices;
    const weightless = layout.noise && weight && readLimbs(signed, weight, layout.limbBase) < 1n;
    // With T + 1 contributors, T colluders could subtract their own values and be left with one device's.
    const shown = count >= (present ? collusion + 2 : 1) && !weightless;
    const type = channelType(channel);
    return {
      ...(shown ? type.decode(channel, layout.limbBase, signed, count) : type.withheld(channel, count)),
      ...(clipped && { clipped: shown ? readCount(signed, clipped) : null }),
      ...(layout.noise && { noise: noiseOn(layout, channel, 'value') }),
    };
  };
  // fromEntries defines own keys, so a channel called __proto__ is a channel like any other.
  return Object.fromEntries(
    layout.channels.map((channel) => [channel.name, { ...resultOf(channel), ...labelsOf(channel) }]),
  );
}

const OPTIONAL_WARNING =
  "minDevices cannot protect an optional channel. Withholding its figures below collusion + 2 contributors rests on the server's honesty.";

/** Every sum that the server learns. The check symbol follows from these, and is not listed. */
export function describeSums(layout: Layout): SumDescription[] {
  return layout.channels.flatMap((channel) =>
    summandsOf(channel, layout.devices).map(({ field, length, meaning, roundingError }) => {
      const limbs = channel.fields[field]?.limbs ?? 1;
      const description: SumDescription = { channel: channel.name, sum: meaning, symbols: length * limbs };
      if (roundingError !== undefined) description.roundingError = roundingError;
      if (layout.noise) description.noise = noiseOn(layout, channel, field);
      if (field === 'present') description.warning = OPTIONAL_WARNING;
      if (limbs > 1) {
        description.warning = `Too wide for one symbol, so it is split into ${limbs} limbs of base ${grouped(layout.limbBase)}. The server sees each limb's sum, which tells more than the total does.`;
      }
      return description;
    }),
  );
}
