// Numbers and times in the reader's own locale and zone.
const WHOLE = new Intl.NumberFormat(undefined, { maximumFractionDigits: 0 });
const ROUNDED = new Intl.NumberFormat(undefined, { maximumSignificantDigits: 4 });
const ROUGH = new Intl.NumberFormat(undefined, { maximumSignificantDigits: 2 });
const SCIENTIFIC = new Intl.NumberFormat(undefined, { notation: 'scientific', maximumSignificantDigits: 3 });
const CLOCK = new Intl.DateTimeFormat(undefined, { timeStyle: 'medium' });
const DATE_AND_CLOCK = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'short' });
const DATE = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium' });
const HOUR = new Intl.DateTimeFormat(undefined, { timeStyle: 'short' });
const DAY_AND_HOUR = new Intl.DateTimeFormat(undefined, {
  month: 'short',
  day: 'numeric',
  hour: '2-digit',
  minute: '2-digit',
});

/** A unit is used from two of it upwards, so that rounding down never hides half. */
const UNITS: [name: string, ms: number][] = [
  ['year', 365 * 86_400_000],
  ['day', 86_400_000],
  ['hour', 3_600_000],
  ['minute', 60_000],
];

/** Rounded for reading. The exact figures are in the API. */
export function figure(value: number): string {
  const size = Math.abs(value);
  if (size >= 1e15 || (size > 0 && size < 1e-5)) return SCIENTIFIC.format(value);
  return (size >= 1000 ? WHOLE : ROUNDED).format(value);
}

/** For a margin of error. */
export function rough(value: number): string {
  return ROUGH.format(value);
}

export function counted(count: number, noun: string): string {
  return `${figure(count)} ${noun}${count === 1 ? '' : 's'}`;
}

/** Only none is 0%, and only all is 100%. */
export function percent(part: number, whole: number): string {
  // Noise can take a count below none or above all.
  const rounded = Math.max(0, Math.min(100, Math.round((100 * part) / whole)));
  if (rounded === 0 && part > 0) return '<1%';
  return rounded === 100 && part < whole ? '>99%' : `${rounded}%`;
}

export function span(ms: number): string {
  const unit = UNITS.find(([, unitMs]) => ms >= 2 * unitMs);
  if (unit) return counted(Math.floor(ms / unit[1]), unit[0]);
  return ms < 1000 ? `${Math.round(ms)} ms` : `${figure(Math.round(ms / 100) / 10)} s`;
}

export function period(ms: number): string {
  const unit = UNITS.find(([, unitMs]) => ms % unitMs === 0);
  return unit ? counted(ms / unit[1], unit[0]).replace(/^1 /, '') : `${figure(ms / 1000)} s`;
}

export function moment(time: string): string {
  const date = new Date(time);
  return (date.toDateString() === new Date().toDateString() ? CLOCK : DATE_AND_CLOCK).format(date);
}

/** To the minute, with the day unless it is today. */
export function brief(time: string): string {
  const date = new Date(time);
  return (date.toDateString() === new Date().toDateString() ? HOUR : DAY_AND_HOUR).format(date);
}

/** A window of a roll-up: its days, or its hours where it is shorter than a day. */
export function stretch({ time, end }: { time: string; end: string }): string {
  const [from, to] = [new Date(time), new Date(end)];
  if (+to - +from < 23 * 3_600_000) return `${DAY_AND_HOUR.format(from)}–${HOUR.format(to)}`;
  return DATE.formatRange(from, +to - 1);
}

/** `a, b, c and 7 more`. */
export function someNames(names: string[], shown: number): string {
  const listed = names.slice(0, shown);
  return listed.join(', ') + (names.length > shown ? ` and ${figure(names.length - shown)} more` : '');
}
