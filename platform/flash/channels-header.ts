// Writes a fleet's channels as the C header that user-agent/c compiles in. It holds nothing secret, and no one device's name.
import type { Placed } from '../../protocol/channels/channel.js';
import { gridOf } from '../../protocol/channels/grid.js';
import type { ChannelSpec, HistogramSpec, NumberSpec } from '../../protocol/channels/index.js';
import type { Layout } from '../../protocol/channels/layout.js';
import { layoutDigest } from '../../protocol/parcels/format.js';
import { toDecimal, type Decimal } from '../../protocol/text/decimal.js';
import { formatDuration } from '../../protocol/text/duration.js';
import { grouped, quote } from '../../protocol/text/wording.js';
import { CHUNK_SYMBOLS } from '../../protocol/wire/chunks.js';
import { HushsumError } from '../../scheme/error.js';

type Channel = Placed<ChannelSpec>;

/** What encode.c's integers hold. */
const LIMITS = { step: 10n ** 9n, stepsFromZero: 10n ** 27n, edge: 10n ** 18n };

const DUTIES = {
  mean: "the mean of the period's values",
  sum: 'the total of the amounts since the last report',
  increase: "the counter's rise since the last report, never the counter itself",
};

function unfit(channel: Channel, problem: string): HushsumError {
  return new HushsumError(
    `The C library cannot encode channel ${quote(channel.name)}: ${problem}, or run "hushsum agent" on this device.`,
    'bad-fleet',
  );
}

/** Users' text, with nothing left that could end a comment or continue a line. */
function inComment(text: string): string {
  return text.replace(/[^\p{L}\p{N} _.,:%°()+-]/gu, '_');
}

/** Distinct C names. One that is taken gets its place in the list as well. */
function identifiers(prefix: string, names: readonly string[], taken: Set<string>): string[] {
  return names.map((name, index) => {
    let id = `${prefix}_${name.toUpperCase().replace(/[^A-Z\d]+/g, '_')}`;
    while (taken.has(id)) id += `_${index}`;
    taken.add(id);
    return id;
  });
}

function trimmed(text: string): Decimal {
  let { units, exponent } = toDecimal(text);
  while (units !== 0n && units % 10n === 0n) [units, exponent] = [units / 10n, exponent + 1];
  return { units, exponent };
}

function exceeds(value: bigint, limit: bigint): boolean {
  return value >= limit || -value >= limit;
}

function words(value: bigint): string {
  return `{${[0n, 32n, 64n].map((shift) => `0x${BigInt.asUintN(32, value >> shift).toString(16)}u`).join(', ')}}`;
}

/** The members of a hushsum_channel that depend on its type, in their order there. */
interface Scale {
  exponent: number;
  step: bigint;
  lowest: bigint;
  levels: bigint;
  edges?: bigint[];
}

function numberScale(channel: Placed<NumberSpec>): Scale {
  const { lowest, levels } = gridOf(channel);
  const { units, exponent } = trimmed(channel.step);
  if (exceeds(units, LIMITS.step)) throw unfit(channel, 'its step has more than 9 significant digits. Round it');
  if (exceeds(lowest, LIMITS.stepsFromZero)) throw unfit(channel, 'its min is 10^27 steps or more from 0. Shift it');
  return { exponent, step: units, lowest, levels };
}

function histogramScale(channel: Placed<HistogramSpec>): Scale {
  const exact = channel.edges.map(trimmed);
  const exponent = Math.min(...exact.filter(({ units }) => units !== 0n).map((edge) => edge.exponent));
  const edges = exact.map((edge) => edge.units && edge.units * 10n ** BigInt(edge.exponent - exponent));
  if (edges.some((edge) => exceeds(edge, LIMITS.edge)))
    throw unfit(channel, 'its edges span more than 18 digits. Round them');
  return { exponent, step: 1n, lowest: 0n, levels: 0n, edges };
}

function scaleOf(channel: Channel): Scale {
  if (channel.type === 'vector') throw unfit(channel, 'it is a vector. Use a number channel for each element');
  if (channel.type === 'number') return numberScale(channel);
  if (channel.type === 'histogram') return histogramScale(channel);
  return { exponent: 0, step: 1n, lowest: 0n, levels: 0n };
}

/** What firmware must work out by itself, where the agent would. Empty for a plain channel. */
export function dutyOf({ take, holdMs }: ChannelSpec): string {
  const hold = holdMs === undefined ? [] : [`a value stands for ${formatDuration(holdMs)}`];
  return [...(take ? [DUTIES[take]] : []), ...hold].join('; ');
}

function describe(channel: Channel): string {
  const parts: string[] = [channel.type];
  if (channel.type === 'number') parts.push(`${channel.min} to ${channel.max} in steps of ${channel.step}`);
  if (channel.type === 'histogram') parts.push(`${channel.edges[0]} to ${channel.edges.at(-1)}`);
  if (channel.unit) parts.push(`in ${channel.unit}`);
  if (channel.optional) parts.push('optional');
  const duty = dutyOf(channel);
  return inComment(`${channel.name}: ${parts.join(', ')}`) + (duty && `. YOURS TO WORK OUT: ${duty}`);
}

function row(channel: Channel, { exponent, step, lowest, levels }: Scale, edges: string): string {
  const { present, value, square, clipped } = channel.fields;
  const flags = [`HUSHSUM_${channel.type.toUpperCase()}`, present !== undefined, clipped !== undefined];
  const sizes = [value.limbs, square?.limbs ?? 0, value.length];
  const offsets = [present, value, square, clipped].map((field) => field?.offset ?? 0);
  return `  {${[...flags, ...sizes, ...offsets, exponent, step, words(lowest), words(levels), edges].join(', ')}},`;
}

/** Throws if the C library cannot encode the layout exactly. */
export function channelsHeader(layout: Layout): string {
  const { channels, symbols } = layout;
  const taken = new Set<string>();
  const names = identifiers(
    'HUSHSUM_CHANNEL',
    channels.map(({ name }) => name),
    taken,
  );
  const [tables, rows]: [string[], string[]] = [[], []];
  for (const [index, channel] of channels.entries()) {
    const scale = scaleOf(channel);
    const edges = `hushsum_edges_${index}`;
    rows.push(row(channel, scale, scale.edges ? edges : 'NULL'));
    if (scale.edges) tables.push(`static const int64_t ${edges}[] = {${scale.edges.join(', ')}};`, '');
    if (channel.type !== 'category') continue;
    const prefix = `HUSHSUM_CATEGORY${names[index]?.slice('HUSHSUM_CHANNEL'.length)}`;
    const ids = identifiers(prefix, channel.categories, taken);
    tables.push('enum {', ...channel.categories.map((name, at) => `  ${ids[at]}, /* ${inComment(name)} */`), '};', '');
  }
  if (symbols > CHUNK_SYMBOLS) {
    throw new HushsumError(
      `A report has ${grouped(symbols)} symbols, and the C library sends at most ${grouped(CHUNK_SYMBOLS)}. Use fewer categories or buckets.`,
      'too-large',
    );
  }
  const digest = layoutDigest(layout).replace(/../g, '0x$&, ').slice(0, -2);
  return [
    '/* Written by "hushsum keys export", and the same for every device of the fleet. Do not edit it. */',
    '#ifndef HUSHSUM_CHANNELS_H',
    '#define HUSHSUM_CHANNELS_H',
    '',
    '#include "hushsum.h"',
    '',
    `#define HUSHSUM_BUFFER_BYTES HUSHSUM_REPORT_BYTES(${symbols}u)`,
    '',
    '/* A reading is an array of HUSHSUM_CHANNELS values. */',
    'enum {',
    ...channels.map((channel, index) => `  ${names[index]}, /* ${describe(channel)} */`),
    '  HUSHSUM_CHANNELS',
    '};',
    '',
    ...tables,
    'static const hushsum_channel hushsum_fleet_channels[] = {',
    ...rows,
    '};',
    '',
    'static const hushsum_layout hushsum_fleet_layout = {',
    `  hushsum_fleet_channels, HUSHSUM_CHANNELS, ${symbols},`,
    `  {${digest.slice(0, 95)}\n   ${digest.slice(96)}}`,
    '};',
    '',
    '#endif',
    '',
  ].join('\n');
}
