// Joins devices whose names differ only in how they are written.
import { foldName, quote } from '../../protocol/text/wording.js';
import { HushsumError } from '../../scheme/error.js';
import type { Recording } from './load.js';
import type { RecordingOptions } from './options.js';
import type { Say } from './wording.js';

/**
 * Decides whether `Kitchen` and `kitchen` are one device, and returns by device the one that stands for it.
 * Two names with values at one instant are two devices. Two that never share a time step give the same sums either
 * way, and are joined. Anything between changes the sums, so the user must say.
 */
export function joinSpellings(
  recording: Recording,
  stepOf: (row: number) => number,
  choice: RecordingOptions['deviceCase'],
  say: Say,
): number[] {
  const { devices } = recording;
  const standsFor = devices.map((_, device) => device);
  const groups = new Map<string, number[]>();
  devices.forEach((name, device) => groups.set(foldName(name), [...(groups.get(foldName(name)) ?? []), device]));
  if (choice === 'keep' || groups.size === devices.length) return standsFor;

  const rowsOf = devices.map((): number[] => []);
  recording.device.forEach((device, row) => rowsOf[device]!.push(row));
  for (const group of groups.values()) {
    if (group.length === 1) continue;
    group.sort((a, b) => rowsOf[b]!.length - rowsOf[a]!.length || (devices[a]! < devices[b]! ? -1 : 1));
    const names = group.map((device) => quote(devices[device]!)).join(' and ');
    const rows = group.flatMap((device) => rowsOf[device]!);
    if (choice !== 'ignore') {
      if (meeting(recording, rows, (row) => recording.time[row]!) !== undefined) {
        say(
          `${names} have rows at the same time, so they are different devices. To join them, pass --device-case ignore.`,
        );
        continue;
      }
      const row = meeting(recording, rows, stepOf);
      if (row !== undefined) {
        throw new HushsumError(
          `${recording.at(row)} ${names} differ only in how they are written. ` +
            'Pass --device-case ignore if they are one device, or --device-case keep if they are not.',
          'bad-recording',
        );
      }
    }
    for (const device of group) standsFor[device] = group[0]!;
    say(`${names} are taken for one device. To keep them apart, pass --device-case keep.`);
  }
  return standsFor;
}

/** The first row that gives a channel a value when another device has given it one. */
function meeting(recording: Recording, rows: number[], when: (row: number) => number): number | undefined {
  for (const values of recording.values) {
    const seen = new Map<number, number>();
    for (const row of rows) {
      if (values[row] === null) continue;
      const device = recording.device[row]!;
      if ((seen.get(when(row)) ?? device) !== device) return row;
      seen.set(when(row), device);
    }
  }
  return undefined;
}
