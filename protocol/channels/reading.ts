import { HushsumError } from '../../scheme/error.js';
import { parseDecimal } from '../text/decimal.js';
import { quote } from '../text/wording.js';
import type { ChannelBasics } from './channel.js';

/** One device's values for one round, by channel name or under each channel's `source`. */
export type Reading = Readonly<Record<string, unknown>>;

/** A reading that breaks a channel's rule. It names the channel and the rule, and never the value (invariant 6). */
export class ReadingError extends HushsumError {
  override readonly name: string = 'ReadingError';
  override readonly code = 'bad-reading';
}

export function refusal(channel: ChannelBasics, rule: string): ReadingError {
  return new ReadingError(`Channel ${quote(channel.name)} ${rule}`);
}

export function outOfRange(channel: ChannelBasics, min: string, max: string, what = 'a value'): ReadingError {
  return refusal(channel, `has ${what} outside ${min} to ${max}. Check the sensor, widen the range or set clip: true.`);
}

const GAPS = new Set(['', 'na', 'n/a', 'nan', 'null', 'none', 'unavailable', 'unknown']);

/** The ways in which sensors and home automation say that they have no value. */
export function isMissing(value: unknown): boolean {
  if (typeof value === 'string') return GAPS.has(value.trim().toLowerCase());
  return value === undefined || value === null || Number.isNaN(value);
}

/** A finite double, the exact text of a decimal number, or null. */
export function asNumeric(value: unknown): number | string | null {
  if (typeof value === 'number') return Number.isFinite(value) ? value : null;
  if (typeof value !== 'string' && typeof value !== 'bigint') return null;
  const text = String(value).trim();
  return parseDecimal(text) ? text : null;
}

export function notANumber(channel: ChannelBasics): ReadingError {
  return refusal(channel, 'needs a finite number. Send one like 21.5 or "21.5", without a unit.');
}

/**
 * Follows own keys only, so `constructor` finds nothing that the sender did not write. A key that is not there is
 * joined to the next with a dot, which lets the source SDS0X1.PM2.5 find `{"SDS0X1":{"PM2.5":3}}`.
 */
export function valueAt(reading: Reading, path: readonly string[]): unknown {
  let value: unknown = reading;
  let unmatched = '';
  for (const part of path) {
    if (typeof value !== 'object' || value === null) return undefined;
    const key = unmatched === '' ? part : unmatched + part;
    const found = Object.hasOwn(value, key);
    if (found) value = (value as Reading)[key];
    unmatched = found ? '' : `${key}.`;
  }
  return unmatched === '' ? value : undefined;
}

/** Puts values given by channel name where the channels look for them, as a simulated or recorded device must. */
export function readingOf(channels: readonly ChannelBasics[], values: Reading): Reading {
  if (channels.every((channel) => channel.source === undefined)) return values;
  const branch = (): Record<string, unknown> => Object.create(null) as Record<string, unknown>;
  const reading = branch();
  // Longest paths first, so that a path only ever passes through branches made here.
  const placed = channels.map(({ name, source = [name] }) => ({ name, source }));
  for (const { name, source } of placed.sort((a, b) => b.source.length - a.source.length)) {
    let parent = reading;
    for (const key of source.slice(0, -1)) parent = (parent[key] ??= branch()) as Record<string, unknown>;
    parent[source.at(-1) ?? name] ??= valueAt(values, [name]);
  }
  return reading;
}
