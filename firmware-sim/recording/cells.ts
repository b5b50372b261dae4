// Reads the channels' cells of all files together, since one cell can settle what another means.
import { asBoolean } from '../../protocol/channels/boolean.js';
import type { ChannelSpec } from '../../protocol/channels/index.js';
import { isMissing } from '../../protocol/channels/reading.js';
import { compareDecimals, formatDecimal, type Decimal } from '../../protocol/text/decimal.js';
import { foldName, quote } from '../../protocol/text/wording.js';
import { Convention } from './convention.js';
import { readNumber, splitUnit, withoutNoise } from './numbers.js';
import type { DecimalMark, RecordingOptions } from './options.js';
import type { ScannedFile } from './scan.js';
import { type Say } from './wording.js';

/** A number, a boolean, a category, or null for a gap. */
export type Value = Decimal | boolean | string | null;

/** Stands for a cell that cannot be read. */
export class Unreadable {
  constructor(readonly problem: string) {}
}

/** What spreadsheets and statistics packages write, besides the gaps that a live device may send. */
const MORE_GAPS = ['#n/a', '<na>', 'nil', '\\n', '-', '--', '–', '—'];

export interface ReadValues {
  /** By file, then channel, then distinct text. */
  values: (Value | Unreadable)[][][];
  /** By channel: the unit that all its cells name. */
  units: (string | undefined)[];
}

/** Without `specs`, a channel holds numbers unless it is all on and off. */
export function readValues(
  files: ScannedFile[],
  options: RecordingOptions,
  specs: readonly ChannelSpec[] | undefined,
  say: Say,
): ReadValues {
  const gaps = new Set([...MORE_GAPS, ...(options.gaps ?? [])].map(foldName));
  const numericGaps = (options.gaps ?? []).flatMap((gap) => readNumber(gap).slice(0, 1)).map(([, value]) => value);
  const same = (a: Decimal, b: Decimal): boolean => compareDecimals(a, b) === 0;
  const spelling = { flag: '--decimal', chosen: options.decimal, same, show: formatDecimal };
  const conventions = files.map(() => new Convention<DecimalMark, Decimal>(spelling));
  const types = options.channels.map((_, channel) => specs?.[channel]!.type ?? inferType(files, channel));
  const isGap = (text: string): boolean => isMissing(text) || gaps.has(foldName(text));
  const units = types.map((type, channel) =>
    type === 'category' || type === 'boolean' ? undefined : unitOf(files, channel, isGap, numericGaps),
  );

  const firstPass = files.map(({ name, channels, format }, file) =>
    channels.map(({ texts, lines }, channel) =>
      texts.map((text, index) => {
        const [spec, column] = [specs?.[channel], quote(options.channels[channel]!)];
        if (spec?.type === 'category' && spec.categories.some((known) => foldName(known) === foldName(text)))
          return text;
        if (isGap(text)) return null;
        if (types[channel] === 'category') return text;
        if (types[channel] === 'boolean') {
          return asBoolean(text) ?? new Unreadable(`${quote(text)} in ${column} is not on or off. ${gapCure(text)}`);
        }
        const [split, unit] = [splitUnit(text), units[channel]];
        if (split && unit !== undefined && split.unit !== unit) {
          return new Unreadable(
            `${quote(text)} in ${column} is not in ${quote(unit)}, as the first cell is. Write them all in one unit`,
          );
        }
        const digits = split && unit !== undefined ? split.digits : text;
        const meanings = readNumber(digits);
        if (meanings.length === 0) {
          const cure = /^[^#]*\d/.test(text)
            ? 'Write it as plain digits, or give every cell the same unit'
            : `${gapCure(text)}; categories need --fleet`;
          const other = options.wide === undefined ? '' : '. If its column is no device, name it in --skip-devices';
          return new Unreadable(`${quote(text)} in ${column} is not a number. ${cure}${other}`);
        }
        // The point of a JSON number is a decimal point, whatever the file's strings hold.
        if (format === 'json' && /^-?\d+\.\d+$/.test(digits)) return meanings[0]![1];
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
  for (const [channel, unit] of units.entries()) {
    const wanted = specs?.[channel]?.unit;
    const clash =
      wanted === undefined || wanted === unit ? '' : ` The fleet says ${quote(wanted)}, and nothing is converted.`;
    if (unit !== undefined) say(`The cells of ${quote(options.channels[channel]!)} are in ${quote(unit)}.${clash}`);
  }
  return { values: settled, units };
}

/** The first unit in a channel, unless some cell has a number without one. Zero needs none. */
function unitOf(
  files: ScannedFile[],
  channel: number,
  isGap: (text: string) => boolean,
  numericGaps: Decimal[],
): string | undefined {
  const tells = (value: Decimal): boolean =>
    value.units !== 0n && numericGaps.every((gap) => compareDecimals(gap, value) !== 0);
  let unit: string | undefined;
  for (const file of files) {
    for (const text of file.channels[channel]!.texts) {
      if (isGap(text)) continue;
      if (readNumber(text).some(([, value]) => tells(value))) return undefined;
      unit ??= splitUnit(text)?.unit;
    }
  }
  return unit;
}

function inferType(files: ScannedFile[], channel: number): 'number' | 'boolean' {
  const any = (test: (text: string) => boolean): boolean =>
    files.some((file) => file.channels[channel]!.texts.some(test));
  return !any((text) => /\d/.test(text)) && any((text) => asBoolean(text) !== null) ? 'boolean' : 'number';
}

function gapCure(text: string): string {
  return `If it marks a gap, pass --gaps ${quote(text)}`;
}
