// Names the device of each file, when no column does.
import { parse as parsePath } from 'node:path';
import { DAY_MS } from '../../protocol/text/duration.js';

const DATE = /(?<!\d)((?:19|20)\d\d)(?:[-_./]?(0[1-9]|1[0-2])(?:[-_./]?([0-3]\d))?)?(?!\d)/g;

export interface DatedFile {
  name: string;
  /** The times of its earliest and its latest row. */
  from: number;
  to: number;
}

/**
 * A file's name without folder and extension, unless that would give two files one name. Files whose paths differ only
 * in a date are one device, provided that their rows bear the dates out: meter_2001 and meter_2002 may be two meters.
 */
export function devicesOfFiles(files: DatedFile[]): string[] {
  const paths = files.map(({ name }) => parsePath(name.replace(/\.gz$/i, '')));
  const stems = paths.map(({ dir, name }, index) => withoutDates(`${dir}/${name}`, files[index]!));
  const shared = repeated(stems);
  const names = stems.map((stem, index) => (shared.has(stem) ? (stem.split('/').at(-1) ?? stem) : paths[index]!.name));
  const distinct = new Set(names).size === new Set(stems).size && !names.includes('');
  return distinct ? names : stems.map((stem, index) => (shared.has(stem) ? stem || 'device' : files[index]!.name));
}

function repeated(texts: string[]): Set<string> {
  const seen = new Set<string>();
  return new Set(texts.filter((text) => seen.size === seen.add(text).size));
}

function withoutDates(path: string, { name, from, to }: DatedFile): string {
  const undated = path.replaceAll('\\', '/').replace(DATE, (date, year: string, month?: string, day?: string) => {
    const [y, m, d] = [Number(year), Number(month ?? 1) - 1, Number(day ?? 1)];
    const end = day ? Date.UTC(y, m, d + 1) : month ? Date.UTC(y, m + 1) : Date.UTC(y + 1, 0);
    // A day's slack allows for the zone. A year alone may be a serial number, so it must be that of the middle.
    const [start, stop] = [Date.UTC(y, m, d) - DAY_MS, end + DAY_MS];
    const middle = (from + to) / 2;
    return (month ? from < stop && to >= start : new Date(middle).getUTCFullYear() === y) ? '' : date;
  });
  if (undated === path.replaceAll('\\', '/')) return name;
  return undated
    .split('/')
    .map((part) => part.replace(/^[-_. ]+|[-_. ]+$/g, '').replace(/([-_. ])[-_. ]+/g, '$1'))
    .filter(Boolean)
    .join('/');
}
