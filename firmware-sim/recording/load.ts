// Reads all the files of a recording into one table of rows.
import type { ChannelSpec } from '../../protocol/channels/index.js';
import { counted, foldName, quote } from '../../protocol/text/wording.js';
import { HushsumError } from '../../scheme/error.js';
import { readValues, Unreadable, type Value } from './cells.js';
import { foldColumn } from './columns.js';
import { devicesOfFiles } from './file-devices.js';
import { instantsOf } from './local-time.js';
import type { RecordingOptions } from './options.js';
import { MAX_CELLS, scanFile, type ScannedFile } from './scan.js';
import { COLUMN_PER_DEVICE } from './spread.js';
import { warnOfSuspects } from './suspects.js';
import { readTimes } from './time-column.js';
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
  /** By row: its file's place among those given. */
  file: number[];
  /** By channel: the unit that all its cells name. */
  units: (string | undefined)[];
  /** Whether some time names no zone, and none was given. */
  zoneless: boolean;
  /** Whether rows were written only when a value changed. */
  changesOnly: boolean;
  /** What to do about rows of one device and time, where the files show it. */
  repeatCure?: string;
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

  const skipping = new Map(options.skipDevices?.map((name) => [foldName(name), { name, found: false }]));
  const skips = (device: string): boolean => {
    const entry = skipping.size > 0 ? skipping.get(foldName(device)) : undefined;
    if (entry) entry.found = true;
    return entry !== undefined;
  };
  let rowsLeft = Math.floor(MAX_CELLS / options.channels.length);
  const files = sources.map((source, index) => {
    const progress = (share: number): void => context.progress?.((SCAN_SHARE * (index + share)) / sources.length);
    const file = scanFile(source.name, source.read(), options, {
      skips,
      rowsLeft,
      bad,
      progress,
    });
    rowsLeft -= file.lines.length;
    progress(1);
    return file;
  });
  describeFiles(files, options.wide === undefined ? 'row' : 'cell', say);
  checkSeries(files, options.channels);

  const cellTimes = readTimes(files, options, say, (share) =>
    context.progress?.(SCAN_SHARE + (1 - SCAN_SHARE) * share),
  );
  const times = files.map((file, index) => instantsOf(file, cellTimes[index]!, options.zone, say));
  const fileDevices = nameFiles(files, times, say);
  const { values, units } = readValues(files, options, context.specs, say);
  const [fileOf, lineOf]: [number[], number[]] = [[], []];
  const recording: Recording = {
    channels: options.channels,
    devices: [],
    device: [],
    time: [],
    values: options.channels.map(() => []),
    file: fileOf,
    units,
    zoneless: !options.zone && cellTimes.some((file) => file.some((time) => 'local' in time && time.local)),
    changesOnly: files.some(({ changesOnly }) => changesOnly),
    repeatCure: files.find(({ repeatCure }) => repeatCure)?.repeatCure,
    at: (
      (names) => (row) =>
        `${names[fileOf[row]!]}:${lineOf[row]}`
    )(files.map(({ name }) => name)),
  };
  const deviceIndex = new Map<string, number>();
  for (const [index, file] of files.entries()) {
    for (const [row, line] of file.lines.entries()) {
      const device = file.devices.texts[file.devices.rows[row]!] || fileDevices[index]!;
      if (skips(device)) continue;
      const time = times[index]![row]!;
      const cells = file.channels.map(({ rows }, channel) =>
        rows[row]! < 0 ? null : values[index]![channel]![rows[row]!]!,
      );
      // Exports with a row for every hour leave the one that the clocks skipped empty.
      const skippedHour =
        time instanceof Unreadable && !(cellTimes[index]![file.times.rows[row]!] instanceof Unreadable);
      if (skippedHour && cells.every((cell) => cell === null)) continue;
      const unreadable = time instanceof Unreadable ? time : cells.find((cell) => cell instanceof Unreadable);
      if (unreadable) {
        bad(`${file.name}:${line}`, unreadable.problem);
        continue;
      }
      if (!deviceIndex.has(device)) deviceIndex.set(device, recording.devices.push(device) - 1);
      recording.device.push(deviceIndex.get(device)!);
      recording.time.push(time as number);
      cells.forEach((cell, channel) => recording.values[channel]!.push(cell as Value));
      fileOf.push(index);
      lineOf.push(line);
    }
  }
  if (skipped > 0) say(`Skipped ${counted(skipped, 'bad row')}, such as ${firstSkipped}`);
  for (const { name, found } of skipping.values()) {
    if (found) continue;
    const known = listed(recording.devices.map((device) => quote(device)));
    throw new HushsumError(`There is no device ${quote(name)}. Give --skip-devices some of ${known}.`, 'bad-recording');
  }
  checkContents(recording, files, say);
  if (files.some(({ layout }) => layout === COLUMN_PER_DEVICE)) {
    const devices = listed(recording.devices.map((device) => quote(device)));
    say(`These columns are devices: ${devices}. To leave one out, pass --skip-devices.`);
  }
  warnOfSuspects(recording, say);
  return recording;
}

/** By file. Empty if the rows name their devices. */
function nameFiles(files: ScannedFile[], times: (number | Unreadable)[][], say: Say): string[] {
  if (!files.some(({ devices }) => devices.texts.includes(''))) return [];
  const names = devicesOfFiles(
    files.map(({ name }, index) => {
      const known = times[index]!.filter((time) => typeof time === 'number');
      const [from, to] = [
        known.reduce((a, b) => Math.min(a, b), Infinity),
        known.reduce((a, b) => Math.max(a, b), -Infinity),
      ];
      return { name, from, to };
    }),
  );
  const devices = [...new Set(names)].map((name) => quote(name));
  const joined = `, and files whose names differ only in a date are the same one: ${listed(devices, 4)}`;
  say(`No --device was given, so each file is one device${devices.length < names.length ? joined : ''}.`);
  return names;
}

function describeFiles(files: ScannedFile[], unit: 'row' | 'cell', say: Say): void {
  const dialects = files.map(({ encoding, format, layout }) => {
    const parts = [encoding, format === 'json' ? 'JSON' : `${format}-separated`];
    return (layout === undefined ? parts : [...parts, layout]).join(', ');
  });
  const rows = files.reduce((count, { lines }) => count + lines.length, 0);
  say(`Read ${counted(rows, unit)} from ${counted(files.length, 'file')}: ${[...new Set(dialects)].join('; ')}.`);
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
