// Results cut down to what the dashboard draws.
import type { ChannelResult } from '../../protocol/channels/index.js';
import { noiseOf } from '../../protocol/results/labels.js';
import type { RoundResult } from '../../protocol/results/result.js';
import type { ChannelPoint, Figures, Profile, RoundDetail, RoundPoint } from '../dashboard/feed.js';

/** More colours than this cannot be told apart. The rest are drawn as one. */
const MAX_CHARTED_CATEGORIES = 6;
const MAX_PROFILE_BARS = 96;

function spread(values: Float64Array): { min: number; mean: number; max: number } {
  let [min, max, sum] = [Infinity, -Infinity, 0];
  for (let index = 0; index < values.length; index++) {
    const value = values[index]!;
    if (value < min) min = value;
    if (value > max) max = value;
    sum += value;
  }
  return { min, mean: sum / values.length, max };
}

function commonest(counts: Record<string, number>): Figures {
  const all = Object.entries(counts);
  const kept = new Set(all.toSorted((a, b) => b[1] - a[1]).slice(0, MAX_CHARTED_CATEGORIES));
  return all.filter((entry) => kept.has(entry));
}

function figuresOf(channel: ChannelResult): Figures {
  if ('edges' in channel) return Object.entries(channel.quantiles ?? {});
  if ('counts' in channel) return commonest(channel.counts ?? {});
  if ('roundingError' in channel) return channel.mean ? Object.entries(spread(channel.mean)) : [];
  const named =
    'true' in channel ? { true: channel.true } : { mean: channel.mean, sum: channel.sum, sd: channel.stddev };
  return Object.entries(named).filter((entry): entry is Figures[0] => typeof entry[1] === 'number');
}

export function channelPoints(channels: RoundResult['channels']): ChannelPoint[] {
  return Object.entries(channels).map(([name, channel]) => ({
    name,
    unit: channel.unit,
    amount: channel.amount,
    count: channel.count,
    clipped: ('clipped' in channel && channel.clipped) || undefined,
    noise: noiseOf(channel) || undefined,
    figures: figuresOf(channel),
  }));
}

/** `fleetPeriodMs` stands in for the period of a result that states none. */
export function roundPoint(result: RoundResult, fleetPeriodMs: number | null = null): RoundPoint {
  const { round, time, status, reason, devices, expected, durationMs } = result;
  const periodMs = result.periodMs ?? fleetPeriodMs ?? undefined;
  return {
    round,
    time,
    periodMs,
    status,
    reason,
    devices,
    expected,
    durationMs,
    channels: channelPoints(result.channels),
  };
}

/** Cuts `length` items into nearly equal stretches. */
function stretches(length: number): [start: number, end: number][] {
  const bars = Math.min(length, MAX_PROFILE_BARS);
  const cut = (bar: number): number => Math.floor((bar * length) / bars);
  return Array.from({ length: bars }, (_, bar) => [cut(bar), cut(bar + 1)]);
}

function profileOf(name: string, channel: ChannelResult): Profile[] {
  if ('edges' in channel && channel.counts) {
    const { edges, counts } = channel;
    // Only the last bar may merge fewer buckets than the rest, or an even spread would look like a comb.
    const width = Math.ceil(counts.length / MAX_PROFILE_BARS);
    const starts = counts.map((_, bucket) => bucket).filter((bucket) => bucket % width === 0);
    const high = starts.map((start) => counts.slice(start, start + width).reduce((a, b) => a + b));
    return [{ name, edges: [...starts.map((start) => edges[start]!), edges.at(-1)!], low: high.map(() => 0), high }];
  }
  if ('roundingError' in channel && channel.mean) {
    const { mean } = channel;
    const parts = stretches(mean.length);
    const spreads = parts.map(([start, end]) => spread(mean.subarray(start, end)));
    const edges = [...parts.map(([start]) => start), mean.length];
    return [{ name, edges, low: spreads.map(({ min }) => min), high: spreads.map(({ max }) => max) }];
  }
  return [];
}

export function roundDetail({ round, absent, absentRelays, clusters, channels }: RoundResult): RoundDetail {
  const profiles = Object.entries(channels).flatMap(([name, channel]) => profileOf(name, channel));
  return { round, absent, absentRelays, clusters, profiles };
}
