import { formatDuration } from '../../protocol/text/duration.js';
import { counted, quote } from '../../protocol/text/wording.js';
import { HushsumError } from '../../scheme/error.js';
import { median } from '../median.js';
import { joinSpellings } from './device-case.js';
import type { Recording } from './load.js';
import type { RecordingOptions } from './options.js';
import { isoTime, type Say } from './wording.js';

/** The rows that one device has in one time step, in time order. */
export interface Entry {
  /** An index into `Timeline.devices`. */
  device: number;
  rows: number[];
}

export interface TimeStep {
  /** Unix milliseconds: the rows' time, or the start of their window. */
  time: number;
  entries: Entry[];
}

export interface Timeline {
  /** Sorted, so that the order of rows and files changes nothing. */
  devices: string[];
  steps: TimeStep[];
}

export interface AlignOptions extends Pick<RecordingOptions, 'deviceCase'> {
  everyMs?: number;
}

const WINDOWS_MS = [1, 5, 10, 30, 60, 300, 600, 900, 1800, 3600, 21_600, 86_400, 604_800].map(
  (seconds) => seconds * 1000,
);
/** More rounds than this that are bound to fail get advice, however long the recording. */
const MAX_THIN_STEPS = 100;

export function align(recording: Recording, { everyMs, deviceCase }: AlignOptions, say: Say): Timeline {
  const { time } = recording;
  const stepOf = (row: number): number => (everyMs ? Math.floor(time[row]! / everyMs) * everyMs : time[row]!);
  const standsFor = joinSpellings(recording, stepOf, deviceCase, say);
  const devices = [...new Set(standsFor)].map((device) => recording.devices[device]!).sort();
  const place = new Map(devices.map((name, index) => [name, index]));
  const ranks = standsFor.map((device) => place.get(recording.devices[device]!)!);
  const deviceOf = (row: number): number => ranks[recording.device[row]!]!;

  const order = time.map((_, row) => row);
  order.sort((a, b) => stepOf(a) - stepOf(b) || deviceOf(a) - deviceOf(b) || time[a]! - time[b]!);
  const steps: TimeStep[] = [];
  for (const row of order) {
    if (steps.at(-1)?.time !== stepOf(row)) steps.push({ time: stepOf(row), entries: [] });
    const { entries } = steps.at(-1)!;
    if (entries.at(-1)?.device === deviceOf(row)) entries.at(-1)!.rows.push(row);
    else entries.push({ device: deviceOf(row), rows: [row] });
  }

  const timeline = { devices, steps };
  const repeat = firstRepeat(recording, timeline);
  if (repeat && everyMs) say(`${repeat} Every such row counts towards its window.`);
  else if (repeat) {
    throw new HushsumError(
      `${repeat} Check that --device and --time name every column that tells rows apart, ` +
        `or pass --every ${suggestWindow(typicalInterval(timeline))} to take each device's mean.`,
      'bad-recording',
    );
  }
  return timeline;
}

/** Rows at one time that fill different channels, as a long layout's do, are not repeats. */
function firstRepeat(recording: Recording, { devices, steps }: Timeline): string | undefined {
  for (const { entries } of steps) {
    for (const { device, rows } of entries) {
      if (rows.length === 1) continue;
      for (const [channel, values] of recording.values.entries()) {
        const filled = rows.filter((row) => values[row] !== null);
        const index = filled.findIndex((row, i) => i > 0 && recording.time[row] === recording.time[filled[i - 1]!]);
        if (index < 0) continue;
        const [earlier, row] = [filled[index - 1]!, filled[index]!];
        return (
          `${recording.at(row)} repeats ${recording.at(earlier)}: both give ${quote(recording.channels[channel]!)} ` +
          `of ${quote(devices[device]!)} at ${isoTime(recording.time[row]!)}.`
        );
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
  const tally = `${thin.length.toLocaleString('en')} of ${counted(steps.length, 'time step')}`;
  const shortfall = `${tally} have fewer than the ${leastDevices} devices that a round needs`;
  const at = (step: TimeStep): string => recording.at(step.entries[0]!.rows[0]!);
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
