import { asBoolean } from '../../protocol/channels/boolean.js';
import type { ChannelSpec } from '../../protocol/channels/index.js';
import { isMissing } from '../../protocol/channels/reading.js';
import { compareDecimals, formatDecimal, type Decimal } from '../../protocol/text/decimal.js';
import { foldName, quote } from '../../protocol/text/wording.js';
import { Convention } from './convention.js';
import { readNumber, withoutNoise } from './numbers.js';
import type { DecimalMark, RecordingOptions, TimeFormat } from './options.js';
import type { ScannedFile } from './scan.js';
import { readTime } from './times.js';
import { isoTime, type Say } from './wording.js';

/** A number, a boolean, a category, or null for a gap. */
export type Value = Decimal | boolean | string | null;

/** Stands for a cell that cannot be read. */
export class Unreadable {
  constructor(readonly problem: string) {}
}

/** What spreadsheets and statistics packages write, besides the gaps that a live device may send. */
const MORE_GAPS = ['#n/a', '<na>', 'nil', '\\n', '-', '--', '–', '—'];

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

/** By file, then by distinct text: the time in Unix milliseconds. */
export function readTimes(
  files: ScannedFile[],
  options: RecordingOptions,
  say: Say,
  progress: (share: number) => void,
): (number | Unreadable)[][] {
  const spelling = { flag: '--time-format', chosen: options.timeFormat, same: Object.is, show: isoTime };
  const conventions = files.map(() => new Convention<TimeFormat, number>(spelling));
  const formats = new Set<string>();
  const firstPass = files.map(({ name, times }, file) =>
    times.texts.map((text, index) => {
      if (index % 1024 === 0) progress((file + index / times.texts.length) / files.length);
      const { meanings, fixed, zoned } = readTime(text, options.timeFormat);
      if (meanings.length === 0) {
        return new Unreadable(`${quote(text)} is not a time. Check --time, or write it like 2024-01-31T13:00:00+01:00`);
      }
      const zone = zoned === undefined ? '' : zoned ? ' with a zone' : ' without a zone, taken as UTC';
      if (fixed) {
        formats.add((fixed === 'ISO' ? TIME_NAMES.ymd : 'dates with month names') + zone);
        return meanings[0]![1];
      }
      conventions[file]!.observe(text, meanings, () => `${name}:${times.lines[index]}`);
      return { meanings, zone };
    }),
  );
  const settled = files.map(({ name, times }, file) =>
    firstPass[file]!.map((read, index) => {
      if (typeof read === 'number' || read instanceof Unreadable) return read;
      const at = (): string => `${name}:${times.lines[index]}`;
      const [format, ms] = conventions[file]!.settle(times.texts[index]!, read.meanings, conventions, at);
      // 01/01/2024 reads the same both ways, and says nothing about the file.
      if (read.meanings.filter((meaning) => meaning[1] === ms).length === 1)
        formats.add(TIME_NAMES[format] + read.zone);
      return ms;
    }),
  );
  if (formats.size > 0) say(`Times: ${[...formats].sort().join('; ')}.`);
  return settled;
}

/** By file, then channel, then distinct text. Without `specs`, a channel holds numbers unless it is all on and off. */
export function readValues(
  files: ScannedFile[],
  options: RecordingOptions,
  specs: readonly ChannelSpec[] | undefined,
  say: Say,
): (Value | Unreadable)[][][] {
  const gaps = new Set([...MORE_GAPS, ...(options.gaps ?? [])].map(foldName));
  const numericGaps = (options.gaps ?? []).flatMap((gap) => readNumber(gap).slice(0, 1)).map(([, value]) => value);
  const same = (a: Decimal, b: Decimal): boolean => compareDecimals(a, b) === 0;
  const spelling = { flag: '--decimal', chosen: options.decimal, same, show: formatDecimal };
  const conventions = files.map(() => new Convention<DecimalMark, Decimal>(spelling));
  const types = options.channels.map((_, channel) => specs?.[channel]!.type ?? inferType(files, channel));

  const firstPass = files.map(({ name, channels, format }, file) =>
    channels.map(({ texts, lines }, channel) =>
      texts.map((text, index) => {
        const [spec, column] = [specs?.[channel], quote(options.channels[channel]!)];
        if (spec?.type === 'category' && spec.categories.some((known) => foldName(known) === foldName(text)))
          return text;
        if (isMissing(text) || gaps.has(foldName(text))) return null;
        if (types[channel] === 'category') return text;
        if (types[channel] === 'boolean') {
          return asBoolean(text) ?? new Unreadable(`${quote(text)} in ${column} is not on or off. ${gapCure(text)}`);
        }
        const meanings = readNumber(text);
        if (meanings.length === 0) {
          const cure = /^[^#]*\d/.test(text)
            ? 'Write it as plain digits, without a unit'
            : `${gapCure(text)}; categories need --fleet`;
          return new Unreadable(`${quote(text)} in ${column} is not a number. ${cure}`);
        }
        // The point of a JSON number is a decimal point, whatever the file's strings hold.
        if (format === 'json' && /^-?\d+\.\d+$/.test(text)) return meanings[0]![1];
        conventions[file]!.observe(text, meanings, () => `${name}:${lines[index]}`);
        return { meanings };
      }),
    ),
  );

  let commas = false;
  const noisy = new Map<number, string>();
  const settled = files.map(({ name, channels, format }, file) => {
    const peers = conventions.filter((_, other) => files[other]!.format === format);
    // A program that splits cells with commas writes decimal points, unless one of its cells shows otherwise.
    const pointed = format === 'comma' && !options.decimal && conventions[file]!.allows('point');
    return channels.map(({ texts, lines }, channel) =>
      firstPass[file]![channel]!.map((read, index) => {
        if (read === null || typeof read !== 'object' || read instanceof Unreadable) return read;
        const [text, at] = [texts[index]!, (): string => `${name}:${lines[index]}`];
        let exact: Decimal;
        if (!('meanings' in read)) exact = read;
        else if (pointed && !text.includes(',')) exact = read.meanings[0]![1];
        else {
          const [mark, value] = conventions[file]!.settle(text, read.meanings, peers, at);
          commas ||= mark === 'comma' && /[.,]/.test(text);
          exact = value;
        }
        const value = withoutNoise(exact);
        if (value !== exact && !noisy.has(channel)) noisy.set(channel, `${text} at ${at()} as ${formatDecimal(value)}`);
        return numericGaps.some((gap) => same(gap, value)) ? null : value;
      }),
    );
  });
  if (commas) say('Numbers: decimal commas.');
  for (const [channel, example] of noisy) {
    say(`Rounded float noise away in ${quote(options.channels[channel]!)}, such as ${example}.`);
  }
  return settled;
}

function inferType(files: ScannedFile[], channel: number): 'number' | 'boolean' {
  const any = (test: (text: string) => boolean): boolean =>
    files.some((file) => file.channels[channel]!.texts.some(test));
  return !any((text) => /\d/.test(text)) && any((text) => asBoolean(text) !== null) ? 'boolean' : 'number';
}

function gapCure(text: string): string {
  return `If it marks a gap, pass --gaps ${quote(text)}`;
}
