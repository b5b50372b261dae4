// Cuts time into the hours, days or months of a local calendar.
import { DAY_MS, parseDuration, WEEK_MS } from '../../protocol/text/duration.js';
import type { TimeZone } from '../../protocol/text/time-zone.js';
import { quote } from '../../protocol/text/wording.js';
import { HushsumError } from '../../scheme/error.js';

/** 5 January 1970. */
const A_MONDAY_MS = 4 * DAY_MS;

/** From its start up to, but without, its end. In Unix milliseconds. */
export type Window = [start: number, end: number];

export type Windows = (instant: number) => Window;

/** The local start of the unit that lies `later` units after the one which holds `local`. */
type Calendar = (local: number, later: number) => number;

function evenly(lengthMs: number, origin = 0): Calendar {
  return (local, later) => origin + (Math.floor((local - origin) / lengthMs) + later) * lengthMs;
}

function byMonths(months: number): Calendar {
  return (local, later) => {
    const date = new Date(local);
    return Date.UTC(date.getUTCFullYear(), (Math.floor(date.getUTCMonth() / months) + later) * months);
  };
}

function around(instant: number, boundaries: number[]): Window {
  return [Math.max(...boundaries.filter((at) => at <= instant)), Math.min(...boundaries.filter((at) => at > instant))];
}

/** Windows of a day or more begin once, even where the clock shows midnight twice. */
function dateWindows(calendar: Calendar, zone: TimeZone): Windows {
  return (instant) => {
    const local = zone.localAt(instant);
    return around(
      instant,
      [0, 1, 2].map((later) => zone.firstInstantFrom(calendar(local, later))),
    );
  };
}

/** Shorter ones begin whenever the clock shows a multiple of their length, so a day of 25 hours has 25. */
function clockWindows(calendar: Calendar, zone: TimeZone): Windows {
  return (instant) => {
    const offsets = new Set([zone.offsetAt(instant - DAY_MS), zone.offsetAt(instant + DAY_MS)]);
    const locals = [...offsets].flatMap((offset) => [-1, 0, 1, 2].map((later) => calendar(instant + offset, later)));
    return around(
      instant,
      locals.flatMap((local) => [zone.firstInstantFrom(local), ...zone.instantsAt(local)]),
    );
  };
}

function lengthOf(text: string): number {
  try {
    return parseDuration(text);
  } catch (error) {
    if (error instanceof HushsumError) return NaN;
    throw error;
  }
}

/** `15m`, `1h`, `1d`, `1w` from Monday, `1mo` or `1y`. */
export function parseWindows(text: string, zone: TimeZone): Windows {
  if (/^1? ?(mo|month)$/i.test(text)) return dateWindows(byMonths(1), zone);
  if (/^1? ?(y|year)$/i.test(text)) return dateWindows(byMonths(12), zone);
  const ms = lengthOf(text);
  if (ms === DAY_MS || ms === WEEK_MS) return dateWindows(evenly(ms, A_MONDAY_MS), zone);
  if (ms >= 1000 && DAY_MS % ms === 0) return clockWindows(evenly(ms), zone);
  throw new HushsumError(
    `Cannot roll up every ${quote(text)}. Give 1d, 1w, 1mo, 1y, or whole seconds that divide a day, such as 15m or 1h.`,
    'bad-argument',
  );
}
