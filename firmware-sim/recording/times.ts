// Reads one text as a time, in every way that it can be read.
import { DAY_MS } from '../../protocol/text/duration.js';
import type { Meanings } from './convention.js';
import { foldColumn } from './columns.js';
import type { TimeFormat } from './options.js';

export interface ReadTime {
  /** In Unix milliseconds. Empty when the text is no time. */
  meanings: Meanings<TimeFormat, number>;
  /** Set when the text can be read one way only, whatever else the file holds. */
  fixed?: 'ISO' | 'month-name';
  zoned?: boolean;
}

const MAX_TIME_LENGTH = 100;
/** A bare number is taken for a Unix time only within these years, in which no two units overlap. */
const UNIX_YEARS_MS = [Date.UTC(1990, 0), Date.UTC(2100, 0)] as const;
const LAST_MS = Date.UTC(10_000, 0);
/** How many places the decimal point moves to give milliseconds. */
const UNIX_UNITS = [
  ['s', 3],
  ['ms', 0],
  ['us', -3],
  ['ns', -6],
] as const;
const EXCEL_EPOCH_MS = Date.UTC(1899, 11, 30);

const MONTHS = 'january february march april may june july august september october november december'.split(' ');
const PARTS = [/^(year|yr|y{2,4})$/, /^(month|mon?)$/, /^(day|dy|dd)$/, /^(hour|hr|hh)$/, /^min(ute)?$/, /^sec(ond)?$/];

const WEEKDAY = /^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? /;
const DATE =
  /^(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?([-/. ]) ?(\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ] ?(\d{1,4})\.?(?:(?:,? at |,? |[t_])(.+))?$/;
const BASIC_DATE = /^((?:19|20)\d\d)(\d\d)(\d\d)(?:[t_ ]?(\d.*))?$/;
const CLOCK =
  /^(\d{1,2})(?:[:.](\d{1,2})(?:[:.](\d{1,2})(?:[.,](\d+))?)?)? ?(?:([ap])\.?m\.?)? ?(z|utc|gmt)? ?(?:([+-])(\d\d?)(?::?(\d\d))?(?: [a-z]{3,5}| \(.*\)|\[.*\])?)?$/;

const PERIOD_SEPARATOR = /\s(?:to|bis|-)\s+|\s*[–—~]\s*|--|\/(?=\d{4}-)/gi;
const CLOCK_RANGE = / (\d\d?):(\d\d) ?-(\d\d?):(\d\d)$/;

/** Joins split time columns into one text. Columns called year, month and so on may be named in any order. */
export function timeJoiner(names: readonly string[]): (cells: string[]) => string {
  if (names.length === 1) return (cells) => cells[0]!;
  const byName = PARTS.slice(0, names.length).map((part) => names.findIndex((name) => part.test(foldColumn(name))));
  const order = [
    ...byName.slice(0, 3),
    ...names.map((_, index) => index).filter((i) => !byName.slice(0, 3).includes(i)),
  ];
  const named = names.length >= 3 && !byName.slice(0, 3).includes(-1);
  const chosen = named && !byName.includes(-1) ? byName : order;
  return (cells) => {
    // A column with a gap anywhere is saved by pandas as 2016.0.
    const parts = (named ? chosen.map((index) => cells[index]!) : cells).map((cell) =>
      cell.replace(/^(\d+)\.0$/, '$1'),
    );
    if (parts.length === 2 && parts[0]!.includes(':') && !parts[1]!.includes(':')) parts.reverse();
    if (named && parts[0]!.length === 2) parts[0] = String(fullYear(parts[0]!));
    const dateParts = named || (parts.length >= 3 && /^\d{1,4}$/.test(parts[0]!)) ? 3 : 1;
    const [date, clock] = [parts.slice(0, dateParts).join('-'), parts.slice(dateParts)];
    if (clock.length === 0) return date;
    // The colon keeps an empty hour from passing for midnight.
    return `${date} ${clock.join(clock.every((part) => /^[\d.,]*$/.test(part)) ? ':' : ' ') || ':'}`;
  };
}

/** A time without a zone is UTC. Fractions of a millisecond are dropped. */
export function readTime(original: string, chosen: TimeFormat | undefined): ReadTime {
  if (original.length > MAX_TIME_LENGTH) return { meanings: [] };
  const text = original.toLowerCase().replace(/\s+/g, ' ').replace(WEEKDAY, '');
  const number = /^(\d+)(?:[.,](\d+))?$/.exec(text);
  if (number) return { meanings: numberMeanings(number[1]!, number[2] ?? '', chosen) };

  const basic = BASIC_DATE.exec(text);
  const match = basic ? [text, basic[1], '-', basic[2], basic[3], basic[4]] : DATE.exec(text);
  if (!match) return { meanings: [] };
  const [, a = '', separator, b = '', c = '', clockText] = match;
  const clock = clockText === undefined ? { ms: 0, zoned: false } : readClock(clockText);
  if (!clock) return { meanings: [] };

  const orders: [TimeFormat, string, string, string][] = [
    ['ymd', a, b, c],
    ['dmy', c, b, a],
    ['mdy', c, a, b],
  ];
  const meanings = orders.flatMap(([format, year, month, day]) => {
    // Nobody writes 01.02.2024 for the second of January, unless the user says so.
    if (format === 'mdy' && separator === '.' && chosen !== 'mdy' && Number(b) <= 12) return [];
    const date = readDate(year, month, day);
    return date === undefined ? [] : [[format, date + clock.ms] as const];
  });
  const spelt = /[a-z]/.test(a + b);
  const fixed = spelt && meanings.length === 1 ? 'month-name' : /^\d{4}$/.test(a) ? 'ISO' : undefined;
  return { meanings, fixed, zoned: clock.zoned };
}

/** The start of `A to B`, where B is a time or a clock's reading. */
export function periodStart(text: string, chosen: TimeFormat | undefined): ReadTime | undefined {
  if (text.length > 2 * MAX_TIME_LENGTH) return undefined;
  for (const { index, 0: separator } of text.matchAll(PERIOD_SEPARATOR)) {
    const [start, rest] = [readTime(text.slice(0, index).trimEnd(), chosen), text.slice(index + separator.length)];
    if (start.meanings.length === 0 || start.zoned === undefined) continue;
    const whole = readTime(rest, chosen);
    const end =
      whole.zoned !== undefined && whole.meanings.length > 0
        ? whole
        : rest.includes(':') && readClock(rest.toLowerCase());
    // A zone, or a "pm", that only the end has would be lost.
    const halves = /[ap]\.?m\b/i.test(rest) === /[ap]\.?m\b/i.test(text.slice(0, index));
    if (end && halves && (start.zoned || !end.zoned)) return start;
  }
  return undefined;
}

/** Alone, `09:00-10:00` is a time and its offset. A column in which the two move together holds periods. */
export function withoutClockRanges(texts: string[]): string[] {
  const [starts, lengths] = [new Set<number>(), new Set<number>()];
  for (const text of texts) {
    const [, h1, m1, h2, m2] = CLOCK_RANGE.exec(text) ?? [];
    if (h1 === undefined) continue;
    const start = Number(h1) * 60 + Number(m1);
    starts.add(start);
    lengths.add((Number(h2) * 60 + Number(m2) - start + 1440) % 1440);
  }
  if (starts.size < 2 || lengths.size > 1) return texts;
  return texts.map((text) => text.replace(CLOCK_RANGE, ' $1:$2'));
}

function numberMeanings(whole: string, fraction: string, chosen: TimeFormat | undefined): Meanings<TimeFormat, number> {
  const unix = UNIX_UNITS.map(([unit, shift]) => {
    const digits = (whole + fraction.padEnd(3, '0')).slice(0, Math.max(0, whole.length + shift));
    return [unit, Number(digits)] as const;
  });
  const days = Number(`${whole}.${fraction}`);
  // A spreadsheet's day fractions are inexact, and it shows them to the second.
  const excel = ['excel', EXCEL_EPOCH_MS + Math.round(days * 86_400) * 1000] as const;
  const compact = fraction === '' && whole.length % 2 === 0 ? readTime(compactAsBasic(whole), undefined).meanings : [];
  if (chosen) return [...unix, excel, ...compact].filter(([, ms]) => ms < LAST_MS);
  const likely = [...unix.filter(([, ms]) => ms >= UNIX_YEARS_MS[0] && ms < UNIX_YEARS_MS[1]), ...compact];
  // A small number may count anything, so it always needs the flag.
  return likely.length > 0 || days >= 1e9 ? likely : [unix[0]!, unix[1]!, excel].filter(([, ms]) => ms < LAST_MS);
}

/** 2016010105 is written 20160101t05. */
function compactAsBasic(digits: string): string {
  return /^(19|20)\d{6,12}$/.test(digits) ? `${digits.slice(0, 8)}t${digits.slice(8) || '00'}` : '';
}

function readDate(yearText: string, monthText: string, dayText: string): number | undefined {
  if (!/^(\d\d|[1-9]\d{3})$/.test(yearText) || !/^\d\d?$/.test(dayText)) return undefined;
  const month = /^\d\d?$/.test(monthText)
    ? Number(monthText) - 1
    : MONTHS.findIndex((name) => name.startsWith(monthText));
  const date = new Date(Date.UTC(fullYear(yearText), month, Number(dayText)));
  return date.getUTCMonth() === month && date.getUTCDate() === Number(dayText) ? date.getTime() : undefined;
}

/** Two-digit years turn where POSIX turns them. */
function fullYear(text: string): number {
  const year = Number(text);
  return text.length > 2 ? year : year + (year < 69 ? 2000 : 1900);
}

function readClock(text: string): { ms: number; zoned: boolean } | undefined {
  const match = CLOCK.exec(
    text.replace(/^(\d\d)(\d\d)(\d\d)?/, (_, h: string, m: string, s = '00') => `${h}:${m}:${s}`),
  );
  // 10.25 could be a quarter past or twenty-five past.
  if (!match || /^\d\d?\.\d+(?![\d.])/.test(text)) return undefined;
  const [, hours, minutes = '0', seconds = '0', fraction = '', half, utc, sign, zoneHours = '0', zoneMinutes = '0'] =
    match;
  let hour = Number(hours);
  if (half && (hour < 1 || hour > 12)) return undefined;
  if (half) hour = (hour % 12) + (half === 'p' ? 12 : 0);
  const ms =
    ((hour * 60 + Number(minutes)) * 60 + Number(seconds)) * 1000 + Number(fraction.padEnd(3, '0').slice(0, 3));
  if (ms > DAY_MS || Number(minutes) > 59 || Number(seconds) > 60) return undefined;
  if (Number(zoneHours) > 14 || Number(zoneMinutes) > 59) return undefined;
  const offsetMs = (Number(zoneHours) * 60 + Number(zoneMinutes)) * 60_000;
  return { ms: sign === '-' ? ms + offsetMs : ms - offsetMs, zoned: Boolean(utc ?? sign) };
}
