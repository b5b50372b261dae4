import { parse as parsePath } from 'node:path';
import type { ChannelSpec } from '../../protocol/channels/index.js';
import { counted, quote } from '../../protocol/text/wording.js';
import { HushsumError } from '../../scheme/error.js';
import { readTimes, readValues, Unreadable, type Value } from './cells.js';
import { foldColumn } from './columns.js';
import type { RecordingOptions } from './options.js';
import { MAX_CELLS, scanFile, type ScannedFile } from './scan.js';
import { listed, type Say } from './wording.js';

export interface RecordingFile {
  name: string;
  /** Called once, so that only one file is in memory at a time. */
  read(): Uint8Array;
}

/** Every row of every file, by column, in the order read. */
export interface Recording {
  channels: string[];
  devices: string[];
  /** By row: an index into `devices`. */
  device: number[];
  /** By row: Unix milliseconds. */
  time: number[];
  /** By channel, then by row. */
  values: Value[][];
  /** A row's file and line. */
  at(row: number): string;
}

export interface LoadContext {
  say: Say;
  /** From 0 to 1. */
  progress?: (share: number) => void;
  /** The channels of a given fleet, in the order of `options.channels`. */
  specs?: readonly ChannelSpec[];
}

/** About how much of a load goes into splitting rows. Most of the rest goes into reading times. */
const SCAN_SHARE = 0.65;
const SENSOR_KINDS = /_(temperature|humidity|pressure|power|energy|voltage|current|battery|illuminance|co2|pm25|pm10)$/;

export function loadRecording(sources: RecordingFile[], options: RecordingOptions, context: LoadContext): Recording {
  const { say } = context;
  let skipped = 0;
  let firstSkipped = '';
  const bad = (at: string, problem: string): void => {
    if (!options.skipBadRows)
      throw new HushsumError(`${at} ${problem}. To leave such rows out, pass --skip-bad-rows.`, 'bad-recording');
    if (skipped++ === 0) firstSkipped = `${at} ${problem}.`;
  };

  const deviceNames = namesFromPaths(sources.map(({ name }) => name));
  let rowsLeft = Math.floor(MAX_CELLS / options.channels.length);
  const files = sources.map((source, index) => {
    const progress = (share: number): void => context.progress?.((SCAN_SHARE * (index + share)) / sources.length);
    const file = scanFile(source.name, source.read(), options, {
      device: deviceNames[index]!,
      rowsLeft,
      bad,
      progress,
    });
    rowsLeft -= file.lines.length;
    progress(1);
    return file;
  });
  describeFiles(files, options, say);
  checkSeries(files, options.channels);

  const times = readTimes(files, options, say, (share) => context.progress?.(SCAN_SHARE + (1 - SCAN_SHARE) * share));
  const values = readValues(files, options, context.specs, say);
  const [fileOf, lineOf]: [number[], number[]] = [[], []];
  const recording: Recording = {
    channels: options.channels,
    devices: [],
    device: [],
    time: [],
    values: options.channels.map(() => []),
    at: (
      (names) => (row) =>
        `${names[fileOf[row]!]}:${lineOf[row]}`
    )(files.map(({ name }) => name)),
  };
  const deviceIndex = new Map<string, number>();
  for (const [index, file] of files.entries()) {
    for (const [row, line] of file.lines.entries()) {
      const time = times[index]![file.times.rows[row]!]!;
      const cells = file.channels.map(({ rows }, channel) =>
        rows[row]! < 0 ? null : values[index]![channel]![rows[row]!]!,
      );
      const unreadable = time instanceof Unreadable ? time : cells.find((cell) => cell instanceof Unreadable);
      if (unreadable) {
        bad(`${file.name}:${line}`, unreadable.problem);
        continue;
      }
      const device = file.devices.texts[file.devices.rows[row]!]!;
      if (!deviceIndex.has(device)) deviceIndex.set(device, recording.devices.push(device) - 1);
      recording.device.push(deviceIndex.get(device)!);
      recording.time.push(time as number);
      cells.forEach((cell, channel) => recording.values[channel]!.push(cell as Value));
      fileOf.push(index);
      lineOf.push(line);
    }
  }
  if (skipped > 0) say(`Skipped ${counted(skipped, 'bad row')}, such as ${firstSkipped}`);
  checkContents(recording, files, say);
  return recording;
}

/** A file's name without folder and extension, unless that would give two files one name. */
function namesFromPaths(paths: string[]): string[] {
  const names = paths.map((path) => parsePath(path).name);
  return new Set(names).size === names.length ? names : paths;
}

function describeFiles(files: ScannedFile[], options: RecordingOptions, say: Say): void {
  const dialects = files.map(({ encoding, format, layout }) => {
    const parts = [encoding, format === 'json' ? 'JSON Lines' : `${format}-separated`];
    return (layout === 'wide' ? parts : [...parts, `${layout} layout`]).join(', ');
  });
  const rows = files.reduce((count, { lines }) => count + lines.length, 0);
  say(`Read ${counted(rows, 'row')} from ${counted(files.length, 'file')}: ${[...new Set(dialects)].join('; ')}.`);
  if (options.device === undefined) say('No --device was given, so each file is one device.');
  const guessed = files.filter((file) => file.guessedEncoding).map(({ name }) => name);
  if (guessed.length > 0) {
    say(`Not UTF-8, so read as Windows-1252: ${listed(guessed, 3)}. If names look wrong, pass --encoding.`);
  }
  const idle = files.filter(({ lines }) => lines.length === 0).map(({ name }) => name);
  if (idle.length > 0) say(`No rows to replay in ${listed(idle, 3)}.`);
}

/** Two series in one channel would be averaged or summed as if they measured one thing. */
function checkSeries(files: ScannedFile[], channels: string[]): void {
  const feeding = new Map<number, string>();
  for (const file of files) {
    for (const [key, { channels: fed, line }] of file.series) {
      const series = key.replace('\n', '.');
      for (const channel of fed) {
        const other = feeding.get(channel) ?? series;
        feeding.set(channel, other);
        if (foldColumn(other) === foldColumn(series)) continue;
        // A file without measurements may stand beside one with them.
        if (foldColumn(other).endsWith(`.${foldColumn(series)}`) && !key.includes('\n')) continue;
        throw new HushsumError(
          `${file.name}:${line} channel ${quote(channels[channel]!)} would mix the series ${quote(other)} and ` +
            `${quote(series)}. Give --channels the series by those names.`,
          'bad-recording',
        );
      }
    }
  }
}

function checkContents(recording: Recording, files: ScannedFile[], say: Say): void {
  const where = listed(
    files.map(({ name }) => name),
    3,
  );
  const series = [...new Set(files.flatMap((file) => [...file.series.keys()]))].map((key) =>
    quote(key.replace('\n', '.')),
  );
  if (recording.time.length === 0 && series.length === 0) {
    throw new HushsumError(
      `${where}: there are no rows under the header. Give a recording with readings in it.`,
      'bad-recording',
    );
  }
  for (const [channel, name] of recording.channels.entries()) {
    if (recording.values[channel]!.some((value) => value !== null)) continue;
    const known = series.length > 0 ? ` The series there are ${listed(series)}.` : '';
    throw new HushsumError(
      `${where}: no row has a value for ${quote(name)}. Correct it in --channels, or leave it out.${known}`,
      'bad-recording',
    );
  }
  const names = new Set(recording.devices);
  const commented = recording.devices.findIndex(
    (name) => name.startsWith('#') && names.has(name.replace(/^#+\s*/, '')),
  );
  if (commented >= 0) {
    throw new HushsumError(
      `${recording.at(recording.device.indexOf(commented))} is either a row that was commented out, or one of a ` +
        `device called ${quote(recording.devices[commented]!)}. Delete the line, or rename the device.`,
      'bad-recording',
    );
  }
  const kinds = new Set(
    recording.devices.flatMap((name) => (name.startsWith('sensor.') && SENSOR_KINDS.exec(name)?.[1]) || []),
  );
  if (kinds.size > 1) {
    const channels = [...kinds].sort().join(',');
    say(
      `These sensors measure different things, and are summed as one. To sum them apart, pass --channels ${channels}.`,
    );
  }
}
