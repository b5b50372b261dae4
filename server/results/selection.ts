// Which results a user asks for by time, as the command line and the HTTP API both write it.
import { parseDuration } from '../../protocol/text/duration.js';
import { TimeZone } from '../../protocol/text/time-zone.js';
import { quote } from '../../protocol/text/wording.js';
import { HushsumError } from '../../scheme/error.js';
import { parseWindows, type Windows } from './windows.js';

export const SELECTION_KEYS = ['since', 'until', 'every', 'zone'] as const;

export type SelectionText = Partial<Record<(typeof SELECTION_KEYS)[number], string>>;

export interface Selection {
  since?: Date;
  until?: Date;
  /** Present when results are to be rolled up. */
  windows?: Windows;
  zone: TimeZone;
}

/** A query string turns the + of an offset into a space. */
const TIME = /^(\d{4}-\d\d)(?:(-\d\d)(?:[T ](\d\d:\d\d)(?:(:\d\d)(\.\d+)?)?(Z|[ +-]\d\d(?::?\d\d)?)?)?)?$/i;

/** A time that the clock shows twice means the first, and one that it skips means the moment it does. */
function parseTime(name: string, text: string, zone: TimeZone, now: number): Date {
  const [, month, day = '-01', minute = '00:00', second = ':00', fraction = '', offset] = TIME.exec(text.trim()) ?? [];
  const written = `${month}${day}T${minute}${second}`;
  const local = Date.parse(`${written}${fraction}Z`);
  // Date.parse takes 30 February for a day in March.
  if (month && !Number.isNaN(local) && new Date(local).toISOString().startsWith(written)) {
    return new Date((offset ? new TimeZone(offset.replace(' ', '+')) : zone).firstInstantFrom(local));
  }
  try {
    return new Date(now - parseDuration(text));
  } catch {
    throw new HushsumError(
      `${name} must be a time like 2026-03-01 or 2026-03-01T06:30, or how long ago, like 7d. It is ${quote(text)}.`,
      'bad-argument',
    );
  }
}

/** `prefix` goes before a key's name in errors. */
export function readSelection(text: SelectionText, prefix = '', now = Date.now()): Selection {
  const zone = new TimeZone(text.zone?.replace(/^ (?=\d)/, '+'));
  const [since, until] = (['since', 'until'] as const).map((key) => {
    const given = text[key];
    return given === undefined ? undefined : parseTime(prefix + key, given, zone, now);
  });
  if (since && until && since >= until) {
    throw new HushsumError(
      `${prefix}until must be later than ${prefix}since. It is left out itself, so for one day give the day after.`,
      'bad-argument',
    );
  }
  return { since, until, zone, windows: text.every === undefined ? undefined : parseWindows(text.every, zone) };
}

/** `2026-03-29 03:00:00`, which a spreadsheet takes for a time. */
export function localText(instant: number, zone: TimeZone): string {
  return new Date(zone.localAt(instant)).toISOString().slice(0, -5).replace('T', ' ');
}

/** `2026-03-29T03:00:00+02:00`. Whole seconds have no fraction. */
export function zonedText(instant: number, zone: TimeZone): string {
  const minutes = Math.trunc(zone.offsetAt(instant) / 60_000);
  const text = new Date(instant + 60_000 * minutes).toISOString().replace('.000Z', 'Z');
  if (minutes === 0) return text;
  return text.replace(
    'Z',
    (minutes < 0 ? '-' : '+') + new Date(60_000 * Math.abs(minutes)).toISOString().slice(11, 16),
  );
}
