// Tables for --wide, in which one channel is spread over many columns: one for each device, or for each time of day.
import { quote } from '../../protocol/text/wording.js';
import { HushsumError } from '../../scheme/error.js';
import type { Columns, Row } from './columns.js';

export const COLUMN_PER_DEVICE = 'a column per device';

const DAY_MINUTES = 1440;
const CLOCK = /^(\d\d?):(\d\d)(?::00)?(\s*(?:-|–|to)\s*\d\d?:\d\d(?::00)?)?$/;
const HOUR = /^(?:h|he|hr|hour|hora)?[ _]?([01]?\d|2[0-5])h?$/i;

interface Keys {
  timeColumns: number[];
  deviceColumn: number | undefined;
  deviceOf: (cells: readonly string[]) => string | undefined;
}

/** An empty cell is no row, so its device sits that round out. */
export function spreadColumns(header: readonly string[], keys: Keys, at: string): Pick<Columns, 'kind' | 'read'> {
  const { timeColumns, deviceColumn, deviceOf } = keys;
  const others = [...header.entries()].filter(
    ([column, name]) => name !== '' && column !== deviceColumn && !timeColumns.includes(column),
  );
  const timeOf = (cells: readonly string[]): string[] => timeColumns.map((column) => cells[column] ?? '');
  const rows =
    (columns: [number, string][], rowOf: (cells: readonly string[], label: string) => Omit<Row, 'values'>) =>
    (cells: readonly string[]): Row[] =>
      columns.flatMap(([column, label]) => (cells[column] ? { ...rowOf(cells, label), values: [cells[column]] } : []));

  const clocks = others.filter(([, name]) => CLOCK.test(name));
  if (deviceColumn === undefined && clocks.length === 0) {
    return { kind: COLUMN_PER_DEVICE, read: rows(others, (cells, device) => ({ device, time: timeOf(cells) })) };
  }
  const hours = others.flatMap(([column, name]): [number, string][] => {
    const hour = HOUR.exec(name)?.[1];
    return hour === undefined ? [] : [[column, hour]];
  });
  if (clocks.length === 0 && hours.length === 0) {
    throw new HushsumError(
      `${at} has no columns named like ${quote('0:30')} or ${quote('H1')}, which --wide needs beside --device. ` +
        'If each column is a device, leave out --device.',
      'bad-recording',
    );
  }
  const { labels, byEnd } = clocks.length > 0 ? clockLabels(clocks) : { labels: hours, byEnd: false };
  return {
    kind: byEnd ? 'a column per time of day, named by its end and taken at its start' : 'a column per time of day',
    read: rows(labels, (cells, clock) => ({ device: deviceOf(cells), time: timeOf(cells), clock })),
  };
}

/** Columns that run from 0:30 to midnight name the ends of their periods. Taken as they stand, the last would leave its day. */
function clockLabels(columns: [number, string][]): { labels: [number, string][]; byEnd: boolean } {
  const minutes = columns.map(([, name]) => {
    const [, hour, minute] = CLOCK.exec(name) ?? [];
    return Number(hour) * 60 + Number(minute);
  });
  const [first = 0, last = 0] = [minutes[0], minutes.at(-1)];
  const ranges = columns.some(([, name]) => CLOCK.exec(name)?.[3]);
  const byEnd = !ranges && first > 0 && last % DAY_MINUTES === 0 && first * minutes.length === DAY_MINUTES;
  const labels = columns.map(([column], index): [number, string] => {
    const start = byEnd ? index * first : minutes[index]!;
    return [column, `${Math.floor(start / 60)}:${String(start % 60).padStart(2, '0')}`];
  });
  return { labels, byEnd };
}
