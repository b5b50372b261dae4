// Where each channel's sums lie in a report, and the way from a reading to symbols and from a total back to figures.
import { HushsumError } from '../../scheme/error.js';
import { subMod } from '../../scheme/field/prime-field.js';
import { allBelow } from '../../scheme/kernels/kernels.js';
import { bytesOf } from '../wire/chunks.js';
import type { Encoder, Fields, Placed, Summand } from './channel.js';
import { residueOf } from './check.js';
import { readCount } from './field.js';
import { type ChannelResult, type ChannelSpec, channelType } from './index.js';
import { type Reading, ReadingError, refusal, valueAt } from './reading.js';
import { labelsOf } from '../results/labels.js';
import { counted, grouped, quote } from '../text/wording.js';

/** How readings become symbols. Plain JSON; the manifest and each device's key folder hold it as it is. */
export interface Layout {
  prime: number;
  /** Overflow is ruled out for a total of up to this many reports. */
  devices: number;
  /** L: the symbols in a report. The last is the check symbol. */
  symbols: number;
  /** The power of two in which a value too wide for one symbol is written. */
  limbBase: number;
  channels: Placed<ChannelSpec>[];
}

export interface SumDescription {
  channel: string;
  sum: string;
  symbols: number;
  /** The most by which rounding moves one device's value, and so the mean. */
  roundingError?: number;
  warning?: string;
}

/** A report of 128 MiB. */
export const MAX_SYMBOLS = 2 ** 25;

function summandsOf(spec: ChannelSpec, devices: number): Summand[] {
  const flag = (field: keyof Fields, meaning: string): Summand => ({ field, length: 1, range: 1n, meaning });
  return [
    ...(spec.optional ? [flag('present', 'count of devices with a value')] : []),
    ...channelType(spec).summands(spec, devices),
    ...(spec.clip ? [flag('clipped', 'count of devices that were clipped')] : []),
  ];
}

/** Invariant 5: no symbol of a report but the last exceeds `capacity`, and `devices × capacity < prime`. */
export function compileLayout(channels: ChannelSpec[], devices: number, prime: number): Layout {
  const capacity = Math.floor((prime - 1) / devices);
  if (capacity < 1) {
    throw new HushsumError(
      `A count of ${counted(devices, 'device')} overflows the field of ${prime}. Use fewer devices.`,
      'bad-fleet',
    );
  }
  let limbBase = 2;
  while (2 * limbBase - 1 <= capacity) limbBase *= 2;

  let offset = 0;
  const placed = channels.map((spec): Placed<ChannelSpec> => {
    const fields: Partial<Fields> = {};
    for (const { field, length, range } of summandsOf(spec, devices)) {
      let limbs = 1;
      for (let top = range; top > capacity; top /= BigInt(limbBase)) limbs++;
      fields[field] = { offset, length, limbs };
      offset += length * limbs;
    }
    return { ...spec, fields: fields as Fields };
  });
  const symbols = offset + 1;
  if (symbols > MAX_SYMBOLS) {
    throw new HushsumError(
      `A report would have ${grouped(symbols)} symbols, but at most ${grouped(MAX_SYMBOLS)} fit. Shorten the vectors, or use larger steps so that they need fewer limbs.`,
      'bad-fleet',
    );
  }
  return { prime, devices, symbols, limbBase, channels: placed };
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

function compileEncoders(layout: Layout): CompiledChannel[] {
  const encoders = layout.channels.map((channel) => ({
    channel,
    path: channel.source ?? [channel.name],
    encode: channelType(channel).encoder(channel, layout.limbBase),
    present: channel.fields.present?.offset ?? -1,
    clipped: channel.fields.clipped?.offset ?? -1,
  }));
  compiled.set(layout, encoders);
  return encoders;
}

/** The reading's symbols, ending in the check symbol: in `spare` if it has the right length. Throws a `ReadingError`. */
export function encodeReading(layout: Layout, reading: Reading, spare?: Uint32Array): Uint32Array {
  if (typeof reading !== 'object' || reading === null || Array.isArray(reading) || ArrayBuffer.isView(reading)) {
    const example = quote(layout.channels[0]?.name ?? 'temp');
    throw new ReadingError(`A reading is an object with a value for each channel. Send one like {${example}:…}.`);
  }
  const report = spare?.length === layout.symbols ? spare.fill(0) : new Uint32Array(layout.symbols);
  for (const { channel, path, encode, present, clipped } of compiled.get(layout) ?? compileEncoders(layout)) {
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
  for (const channel of layout.channels) {
    for (const { field, length, range } of summandsOf(channel, layout.devices)) {
      const { offset, limbs } = channel.fields[field]!;
      for (const [limb, top] of limbTops(range, limbs, layout.limbBase).entries()) {
        const run = total.subarray(offset + limb * length, offset + (limb + 1) * length);
        if (allBelow(bytesOf(run), devices * top + 1)) continue;
        const reason = `the total of channel ${quote(channel.name)} is more than ${counted(devices, 'device')} could have sent: a device encodes it wrongly`;
        return { code: 'impossible-total', reason };
      }
    }
  }
  return null;
}

/** The most that one device can put in each limb. */
function limbTops(range: bigint, limbs: number, base: number): number[] {
  return Array.from({ length: limbs }, (_, limb) =>
    limb < limbs - 1 ? base - 1 : Number(range / BigInt(base) ** BigInt(limb)),
  );
}

/** The figures in a total of `devices` reports that has passed `checkTotal`. */
export function decodeTotal(
  layout: Layout,
  total: Uint32Array,
  devices: number,
  collusion: number,
): Record<string, ChannelResult> {
  const resultOf = (channel: Placed<ChannelSpec>): ChannelResult => {
    const { present, clipped } = channel.fields;
    const count = present ? readCount(total, present) : devices;
    // With T + 1 contributors, T colluders could subtract their own values and be left with one device's.
    const shown = count >= (present ? collusion + 2 : 1);
    const type = channelType(channel);
    const result = shown ? type.decode(channel, layout.limbBase, total, count) : type.withheld(channel, count);
    return clipped ? { ...result, clipped: shown ? readCount(total, clipped) : null } : result;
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
      if (field === 'present') description.warning = OPTIONAL_WARNING;
      if (limbs > 1) {
        description.warning = `Too wide for one symbol, so it is split into ${limbs} limbs of base ${grouped(layout.limbBase)}. The server sees each limb's sum, which tells more than the total does.`;
      }
      return description;
    }),
  );
}
