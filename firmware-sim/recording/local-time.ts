// Turns a file's local times into instants. Only the order of its rows tells the two passes of a repeated hour apart.
import { DAY_MS } from '../../protocol/text/duration.js';
import type { TimeZone } from '../../protocol/text/time-zone.js';
import { counted, quote } from '../../protocol/text/wording.js';
import { Unreadable } from './cells.js';
import type { ScannedFile } from './scan.js';
import type { CellTime } from './time-column.js';
import type { Say } from './wording.js';

/** A row whose local time happened twice. */
interface Doubtful {
  row: number;
  instants: number[];
}

/** By row: Unix milliseconds. `times` is by distinct text. */
export function instantsOf(
  file: ScannedFile,
  times: (CellTime | Unreadable)[],
  zone: TimeZone | undefined,
  say: Say,
): (number | Unreadable)[] {
  const candidates = times.map((time, index) => {
    if (time instanceof Unreadable) return time;
    const instants = zone && time.local ? zone.instantsAt(time.ms) : [time.ms];
    const [first] = instants;
    // A date alone means the start of its day, even where the clocks change at midnight.
    if (zone && instants.length !== 1 && !/:|\s\d\d?$/.test(file.times.texts[index]!) && time.ms % DAY_MS === 0) {
      return [zone.firstInstantFrom(time.ms)];
    }
    if (first !== undefined) return instants;
    const text = quote(file.times.texts[index]!);
    return new Unreadable(`${text} never happened in ${zone?.name}, where the clocks went forward. Check --zone`);
  });

  const spans = new Map<number, { first: number; last: number }>();
  const groups = new Map<string, Doubtful[]>();
  const result = file.times.rows.map((text, row) => {
    const instants = candidates[text]!;
    if (instants instanceof Unreadable) return instants;
    const [device, early] = [file.devices.rows[row]!, instants[0]!];
    if (zone) spans.set(device, { first: spans.get(device)?.first ?? early, last: early });
    if (instants.length > 1) {
      // In a long layout each channel has rows of its own, and so its own two passes.
      const channels = file.channels.map(({ rows }) => rows[row]! >= 0);
      const key = [device, new Date(early).getUTCFullYear(), ...channels].join();
      const group = groups.get(key) ?? [];
      group.push({ row, instants });
      groups.set(key, group);
    }
    return early;
  });

  let once = 0;
  for (const group of groups.values()) {
    const span = spans.get(file.devices.rows[group[0]!.row]!);
    if (span && span.last < span.first) group.reverse();
    const second = secondPass(group);
    if (second?.length === 0) once += group.length;
    for (const { row, instants } of second ?? []) result[row] = instants[1]!;
    for (const { row } of second ? [] : group) {
      result[row] = new Unreadable(
        'is in the hour that the clocks repeated, and the rows there are in no order. Write their times with offsets',
      );
    }
  }
  if (once > 0)
    say(`${file.name} has the repeated hour only once, in ${counted(once, 'row')}. It is taken for the first.`);
  return result;
}

/** Rows as logged fall back once. Rows that were sorted by their local time come in pairs. */
function secondPass(rows: Doubtful[]): Doubtful[] | undefined {
  const timeOf = (index: number): number => rows[index]?.instants[0] ?? -Infinity;
  const falls = rows.flatMap((_, index) => (timeOf(index) <= timeOf(index - 1) ? [index] : []));
  if (falls.length <= 1) return rows.slice(falls[0] ?? rows.length);
  const paired = falls.every((index) => timeOf(index) === timeOf(index - 1) && timeOf(index) > timeOf(index - 2));
  return paired ? falls.map((index) => rows[index]!) : undefined;
}

/** Clocks go back in the night before a Sunday, in the northern or the southern autumn. */
export function mayBeRepeatedHour(localMs: number): boolean {
  const date = new Date(localMs + 3_600_000);
  return [2, 3, 8, 9, 10].includes(date.getUTCMonth()) && date.getUTCDay() === 0 && date.getUTCHours() <= 4;
}
