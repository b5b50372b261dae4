// Sorts rows into time steps, and refuses a recording whose times do not make rounds.
import { compareDecimals } from '../../protocol/text/decimal.js';
import { formatDuration } from '../../protocol/text/duration.js';
import { isoTime } from '../../protocol/text/instant.js';
import { counted, grouped, quote } from '../../protocol/text/wording.js';
import { HushsumError } from '../../scheme/error.js';
import { median } from '../median.js';
import type { Value } from './cells.js';
import { joinSpellings } from './device-case.js';
import type { Recording } from './load.js';
import { mayBeRepeatedHour } from './local-time.js';
import type { RecordingOptions } from './options.js';
import type { Windows } from './windows.js';
import type { Say } from './wording.js';

/** The rows that one device has in one time step, in time order. */
export interface Entry {
  /** An index into `Timeline.devices`. */
  device: number;
  rows: number[];
}

export interface TimeStep<Each = Entry> {
  /** Unix milliseconds: the rows' time, or the start of their window. */
  time: number;
  entries: Each[];
}

export interface Timeline<Each = Entry> {
  /** Sorted, so that the order of rows and files changes nothing. */
  devices: string[];
  steps: TimeStep<Each>[];
}

export interface AlignOptions extends Pick<RecordingOptions, 'deviceCase'> {
  windows?: Windows;
}

const WINDOWS_MS = [1, 5, 10, 30, 60, 300, 600, 900, 1800, 3600, 21_600, 86_400, 604_800].map(
  (seconds) => seconds * 1000,
);
/** More rounds than this that are bound to fail get advice, however long the recording. */
const MAX_THIN_STEPS = 100;
/** Room for a row per channel at one moment, without comparing every pair in a file that has one time throughout. */
const MAX_ROWS_COMPARED = 1000;

export function align(recording: Recording, { windows, deviceCase }: AlignOptions, say: Say): Timeline {
  const { time } = recording;
  const starts = windows ? time.map((ms) => windows.startOf(ms)) : time;
  const stepOf = (row: number): number => starts[row]!;
  const standsFor = joinSpellings(recording, stepOf, deviceCase, say);
  const devices = [...new Set(standsFor)].map((device) => recording.devices[device]!).sort();
  const place = new Map(devices.map((name, index) => [name, index]));
  const ranks = standsFor.map((device) => place.get(recording.devices[device]!)!);
  const deviceOf = (row: number): number => ranks[recording.device[row]!]!;

  const order = time.map((_, row) => row);
  order.sort((a, b) => stepOf(a) - stepOf(b) || deviceOf(a) - deviceOf(b) || time[a]! - time[b]!);
  const steps: TimeStep[] = [];
  let overlapping = 0;
  let sameMoment: number[] = [];
  for (const row of order) {
    const [earlier] = sameMoment;
    if (earlier === undefined || time[earlier] !== time[row] || deviceOf(earlier) !== deviceOf(row)) sameMoment = [];
    if (sameMoment.some((other) => isCopy(recording, other, row))) {
      overlapping++;
      continue;
    }
    if (sameMoment.length < MAX_ROWS_COMPARED) sameMoment.push(row);
    if (steps.at(-1)?.time !== stepOf(row)) steps.push({ time: stepOf(row), entries: [] });
    const { entries } = steps.at(-1)!;
    if (entries.at(-1)?.device === deviceOf(row)) entries.at(-1)!.rows.push(row);
    else entries.push({ device: deviceOf(row), rows: [row] });
  }

  const timeline = { devices, steps };
  if (overlapping > 0) say(`Counted once: ${counted(overlapping, 'row')} that another file has too.`);
  const repeat = firstRepeat(recording, timeline);
  if (!repeat) return timeline;
  const clocks = 'If the clocks went back then, pass --zone with the place, as in --zone Europe/Berlin.';
  const cure = recording.repeatCure ?? (recording.zoneless && mayBeRepeatedHour(repeat.time) ? clocks : undefined);
  if (windows) {
    say(`${cure ? 'Warning: ' : ''}${repeat.text} Every such row counts towards its window.${cure ? ` ${cure}` : ''}`);
    return timeline;
  }
  const usual =
    'Check that --device and --time name every column that tells rows apart, ' +
    `or pass --every ${suggestWindow(typicalInterval(timeline))} to take each device's mean.`;
  throw new HushsumError(`${repeat.text} ${cure ?? usual}`, 'bad-recording');
}

/** Exports overlap: March's file often ends with the row that April's starts with. */
function isCopy({ file, values }: Recording, a: number, b: number): boolean {
  const same = (x: Value = null, y: Value = null): boolean =>
    x && y && typeof x === 'object' && typeof y === 'object' ? compareDecimals(x, y) === 0 : x === y;
  return file[a] !== file[b] && values.every((cells) => same(cells[a], cells[b]));
}

/** Rows at one time that fill different channels, as a long layout's do, are not repeats. */
function firstRepeat(recording: Recording, { devices, steps }: Timeline): { text: string; time: number } | undefined {
  for (const { entries } of steps) {
    for (const { device, rows } of entries) {
      if (rows.length === 1) continue;
      for (const [channel, values] of recording.values.entries()) {
        const filled = rows.filter((row) => values[row] !== null);
        const index = filled.findIndex((row, i) => i > 0 && recording.time[row] === recording.time[filled[i - 1]!]);
        if (index < 0) continue;
        const [earlier, row] = [filled[index - 1]!, filled[index]!];
        const text =
          `${recording.at(row)} repeats ${recording.at(earlier)}: both give ${quote(recording.channels[channel]!)} ` +
          `of ${quote(devices[device]!)} at ${isoTime(recording.time[row]!)}.`;
        return { text, time: recording.time[row]! };
      }
    }
  }
  return undefined;
}

/** Refuses a recording whose rounds would mostly fail, or each cover a few devices only because clocks differ. */
export function checkAlignment(
  recording: Recording,
  timeline: Timeline,
  { everyMs, leastDevices }: { everyMs?: number; leastDevices: number },
  say: Say,
): void {
  const { devices, steps } = timeline;
  const thin = steps.filter(({ entries }) => entries.length < leastDevices);
  const tally = `${grouped(thin.length)} of ${counted(steps.length, 'time step')}`;
  const shortfall = `${tally} have fewer than the ${leastDevices} devices that a round needs`;
  const at = (step: TimeStep): string => recording.at(step.entries[0]?.rows[0] ?? 0);
  if (everyMs && thin.length === steps.length) {
    throw new HushsumError(
      `${at(thin[0]!)} ${shortfall}. Check --device and --time, or give a longer --every.`,
      'bad-recording',
    );
  }
  if (!everyMs) {
    const interval = typicalInterval(timeline);
    // Steps much closer together than any one device's rows are one step, seen by different clocks.
    const crowded = steps.filter((step, index) => index > 0 && (step.time - steps[index - 1]!.time) * 2 <= interval);
    const filled = steps.reduce((count, { entries }) => count + entries.length, 0) / (steps.length * devices.length);
    const failing = thin.length > MAX_THIN_STEPS || thin.length * 2 > steps.length;
    if (failing || (crowded.length > 1 && crowded.length * 4 > steps.length && filled < 0.75)) {
      const step = thin[0] ?? crowded[0]!;
      throw new HushsumError(
        `${at(step)} the devices' times do not line up: ${isoTime(step.time)} has ${step.entries.length} of ` +
          `${counted(devices.length, 'device')}${thin.length > 0 ? `, and ${shortfall}` : ''}. ` +
          `Pass --every ${suggestWindow(interval)} to put the readings into windows.`,
        'bad-recording',
      );
    }
  }
  if (thin.length > 0) say(`${shortfall}, the first at ${isoTime(thin[0]!.time)}. They give no sums.`);
}

/** The median time between one device's rows; 0 when no device has two. */
function typicalInterval({ steps }: Timeline): number {
  const last: number[] = [];
  const intervals: number[] = [];
  for (const { time, entries } of steps) {
    for (const { device } of entries) {
      if (last[device] !== undefined) intervals.push(time - last[device]);
      last[device] = time;
    }
  }
  return median(intervals) ?? 0;
}

function suggestWindow(intervalMs: number): string {
  return formatDuration(intervalMs === 0 ? 60_000 : (WINDOWS_MS.find((ms) => ms >= intervalMs) ?? WINDOWS_MS.at(-1)!));
}
