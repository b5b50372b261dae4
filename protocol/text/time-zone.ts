// Converts between instants and what a clock on the wall shows, from the zone data in Intl.
import { HushsumError } from '../../scheme/error.js';
import { DAY_MS } from './duration.js';
import { quote } from './wording.js';

const MAX_CACHED_DAYS = 4096;
const MAX_OFFSET_MS = 18 * 3_600_000;
const OFFSET = /^([+-])(\d\d)(?::?([0-5]\d)(?::([0-5]\d))?)?$/;

/** One UTC day's offsets. No zone has changed its clocks twice in a day. */
interface Day {
  before: number;
  after: number;
  /** The first instant at which `after` holds. */
  change: number;
}

function readOffset(text: string): number | undefined {
  const [, sign, hours, minutes = 0, seconds = 0] = OFFSET.exec(text) ?? [];
  const ms = ((Number(hours) * 60 + Number(minutes)) * 60 + Number(seconds)) * 1000;
  return ms <= MAX_OFFSET_MS ? (sign === '-' ? 0 - ms : ms) : undefined;
}

function offsetFormat(timeZone: string): Intl.DateTimeFormat {
  try {
    return new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' });
  } catch {
    throw new HushsumError(
      `${quote(timeZone)} is not a time zone. Write it like Europe/Berlin, America/New_York, UTC or +01:00.`,
      'bad-argument',
    );
  }
}

/**
 * An instant is Unix milliseconds. A local time is a wall clock's reading, counted as if that clock were in UTC: what
 * `Date.UTC(year, month, day, hour)` gives. Intl is slow, so it is asked about twice for each day in use.
 */
export class TimeZone {
  private readonly rule: number | Intl.DateTimeFormat;
  private readonly days = new Map<number, Day>();

  /** A name such as `Europe/Berlin` or `UTC`, or a fixed offset such as `+01:00`. Throws a HushsumError for any other. */
  constructor(readonly name: string = 'UTC') {
    this.rule = /^(utc|z)$/i.test(name) ? 0 : (readOffset(name) ?? offsetFormat(name));
  }

  /** How far the wall clock is ahead of UTC, in milliseconds. */
  offsetAt(instant: number): number {
    if (typeof this.rule === 'number') return this.rule;
    const { before, after, change } = this.dayOf(instant, this.rule);
    return instant < change ? before : after;
  }

  localAt(instant: number): number {
    return instant + this.offsetAt(instant);
  }

  /** When the clock shows this time, earliest first: twice in an hour that is repeated, never in one that is skipped. */
  instantsAt(local: number): number[] {
    const offsets = new Set([this.offsetAt(local - DAY_MS), this.offsetAt(local + DAY_MS)]);
    return [...offsets].map((offset) => local - offset).filter((instant) => this.localAt(instant) === local);
  }

  /** When the clock first shows this time, or jumps past it. A local day starts here even where midnight is skipped. */
  firstInstantFrom(local: number): number {
    const [first] = this.instantsAt(local);
    return first ?? firstWhere(local - DAY_MS, local + DAY_MS, (instant) => this.localAt(instant) >= local);
  }

  private dayOf(instant: number, format: Intl.DateTimeFormat): Day {
    const start = Math.floor(instant / DAY_MS) * DAY_MS;
    const known = this.days.get(start);
    if (known) return known;
    const ask = (at: number): number => readOffset(format.format(at).split('GMT')[1] ?? '') ?? 0;
    const [before, after] = [ask(start), ask(start + DAY_MS)];
    const change = before === after ? start : firstWhere(start, start + DAY_MS, (at) => ask(at) === after);
    if (this.days.size >= MAX_CACHED_DAYS) this.days.clear();
    const day = { before, after, change };
    this.days.set(start, day);
    return day;
  }
}

/** The first whole number above `low` that passes a test which fails at `low` and holds from some point up to `high`. */
function firstWhere(low: number, high: number, passes: (value: number) => boolean): number {
  while (high - low > 1) {
    const middle = Math.floor((low + high) / 2);
    if (passes(middle)) high = middle;
    else low = middle;
  }
  return high;
}
