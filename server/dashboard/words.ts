const WHOLE = new Intl.NumberFormat(undefined, { maximumFractionDigits: 0 });
const ROUNDED = new Intl.NumberFormat(undefined, { maximumSignificantDigits: 4 });
const SCIENTIFIC = new Intl.NumberFormat(undefined, { notation: 'scientific', maximumSignificantDigits: 3 });
const CLOCK = new Intl.DateTimeFormat(undefined, { timeStyle: 'medium' });
const DATE_AND_CLOCK = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'short' });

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

export function counted(count: number, noun: string): string {
  return `${figure(count)} ${noun}${count === 1 ? '' : 's'}`;
}

/** Only none is 0%, and only all is 100%. */
export function percent(part: number, whole: number): string {
  const rounded = Math.round((100 * part) / whole);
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
