// Reads the time cells of all files together, since one cell can settle what another means.
import { DAY_MS, HOUR_MS } from '../../protocol/text/duration.js';
import { isoTime } from '../../protocol/text/instant.js';
import type { TimeZone } from '../../protocol/text/time-zone.js';
import { quote } from '../../protocol/text/wording.js';
import { Unreadable } from './cells.js';
import { Convention, type Meanings } from './convention.js';
import type { RecordingOptions, TimeFormat } from './options.js';
import type { ScannedFile } from './scan.js';
import { periodStart, readTime, withoutClockRanges } from './times.js';
import type { Say } from './wording.js';

export interface CellTime {
  /** Unix milliseconds, or if `local` a wall clock's reading, counted as if that clock were in UTC. */
  ms: number;
  local: boolean;
}

/** A date, and an hour that stood beside it as a bare number. */
interface NumberedHour extends CellTime {
  hour?: number;
}

const BARE_HOUR = /^(.*\S) (\d\d?)$/;
const DOTTED_DATE = /^\D*\d\d?\. ?\d\d?\. ?\d/;

const TIME_NAMES: Record<TimeFormat, string> = {
  dmy: 'day-first dates',
  mdy: 'month-first dates',
  ymd: 'year-first dates',
  s: 'Unix seconds',
  ms: 'Unix milliseconds',
  us: 'Unix microseconds',
  ns: 'Unix nanoseconds',
  excel: 'spreadsheet day numbers',
};
const UNIX_FORMATS: readonly TimeFormat[] = ['s', 'ms', 'us', 'ns'];

/** By file, then by distinct text. */
export function readTimes(
  files: ScannedFile[],
  options: RecordingOptions,
  say: Say,
  progress: (share: number) => void,
): (CellTime | Unreadable)[][] {
  const { timeFormat, zone } = options;
  const spelling = { flag: '--time-format', chosen: timeFormat, same: Object.is, show: isoTime };
  const conventions = files.map(() => new Convention<TimeFormat, number>(spelling));
  const formats = new Set<string>();
  const describe = (name: string, zoned: boolean): void => {
    formats.add(`${name} ${zoned ? 'with a zone' : `without a zone, taken as ${zone?.name ?? 'UTC'}`}`);
  };

  const firstPass = files.map(({ name, times }, file) =>
    withoutClockRanges(times.texts).map((start, index) => {
      if (index % 1024 === 0) progress((file + index / times.texts.length) / files.length);
      const text = times.texts[index]!;
      const read = readCell(start, options);
      if (read.meanings.length === 0) return new Unreadable(notATime(text));
      if (read.period || start !== text) formats.add('periods, each taken at its start');
      if (!read.fixed) conventions[file]!.observe(text, read.meanings, () => `${name}:${times.lines[index]}`);
      return read;
    }),
  );
  const dayFirst = !timeFormat && conventions.every((convention) => convention.allows('dmy'));
  const settled = files.map(({ name, times }, file) =>
    firstPass[file]!.map((read, index): NumberedHour | Unreadable => {
      if (read instanceof Unreadable) return read;
      const { fixed, zoned = false, hour } = read;
      if (fixed) {
        describe(fixed === 'ISO' ? TIME_NAMES.ymd : 'dates with month names', zoned);
        return { ms: read.meanings[0]![1], local: !zoned, hour };
      }
      const text = times.texts[index]!;
      const meanings = dayFirst && DOTTED_DATE.test(text) ? only('dmy', read.meanings) : read.meanings;
      const at = (): string => `${name}:${times.lines[index]}`;
      const [format, ms] = conventions[file]!.settle(text, meanings, conventions, at);
      if (UNIX_FORMATS.includes(format)) {
        formats.add(TIME_NAMES[format]);
        return { ms, local: false };
      }
      // 01/01/2024 reads the same both ways, and says nothing about the file.
      if (meanings.filter((meaning) => meaning[1] === ms).length === 1) describe(TIME_NAMES[format], zoned);
      return { ms, local: !zoned, hour };
    }),
  );
  if (formats.size > 0) say(`Times: ${[...formats].sort().join('; ')}.`);
  return zone ? placeHours(settled, zone, say) : settled;
}

/** With a zone, a bare hour is kept apart from its date, because a day may have 23 or 25 of them. */
function readCell(
  text: string,
  { timeFormat, zone }: RecordingOptions,
): ReturnType<typeof readTime> & { hour?: number; period?: boolean } {
  const [, date, hour] = (zone && BARE_HOUR.exec(text)) ?? [];
  const day = date !== undefined && Number(hour) <= 25 ? readTime(date, timeFormat) : undefined;
  if (day?.zoned === false && day.meanings.length > 0 && day.meanings.every(([, ms]) => ms % DAY_MS === 0)) {
    return { ...day, hour: Number(hour) };
  }
  const read = readTime(text, timeFormat);
  const start = read.meanings.length === 0 ? periodStart(text, timeFormat) : undefined;
  return start ? { ...start, period: true } : read;
}

function only(format: TimeFormat, meanings: Meanings<TimeFormat, number>): Meanings<TimeFormat, number> {
  const kept = meanings.filter(([name]) => name === format);
  return kept.length > 0 ? kept : meanings;
}

function notATime(text: string): string {
  const cure = /\d 25$/.test(text)
    ? 'If its day has 25 hours, pass --zone with the place, as in --zone Europe/Madrid'
    : 'Check --time, or write it like 2024-01-31T13:00:00+01:00';
  return `${quote(text)} is not a time. ${cure}`;
}

/** Energy markets number a day's hours from 1, by their end. Everyone else numbers them from 0, as a clock does. */
function placeHours(times: (NumberedHour | Unreadable)[][], zone: TimeZone, say: Say): (CellTime | Unreadable)[][] {
  const lastHours = new Map<number, number>();
  let fromZero = false;
  for (const time of times.flat()) {
    if (time instanceof Unreadable || time.hour === undefined) continue;
    lastHours.set(time.ms, Math.max(time.hour, lastHours.get(time.ms) ?? 0));
    fromZero ||= time.hour === 0;
  }
  const hoursIn = (day: number): number => (zone.firstInstantFrom(day + DAY_MS) - zone.firstInstantFrom(day)) / HOUR_MS;
  const byEnd = !fromZero && [...lastHours].some(([day, last]) => last >= Math.min(24, hoursIn(day)));
  if (byEnd) say('Hours are numbered from 1 by their end, so hour 1 starts at midnight.');

  const place = ({ ms: day, local, hour }: NumberedHour): CellTime | Unreadable => {
    if (hour === undefined) return { ms: day, local };
    const hours = hoursIn(day);
    if (hour === 25 && !(byEnd && hours === 25)) {
      return new Unreadable(`${isoTime(day).slice(0, 10)} has no hour 25 in ${zone.name}. Check --zone`);
    }
    if (!byEnd) return { ms: day + hour * HOUR_MS, local };
    // Where the clocks change, some count the hours that pass, and others skip or repeat a number.
    const last = lastHours.get(day) ?? hour;
    return (hours < 24 ? last < 24 : last > 24)
      ? { ms: zone.firstInstantFrom(day) + (hour - 1) * HOUR_MS, local: false }
      : { ms: day + (hour - 1) * HOUR_MS, local };
  };
  return times.map((file) => file.map((time) => (time instanceof Unreadable ? time : place(time))));
}
