// CSV for spreadsheets: one row a round or a window, and one column a figure.
import type { ChannelResult } from '../../protocol/channels/index.js';
import type { RoundResult } from '../../protocol/results/result.js';
import type { TimeZone } from '../../protocol/text/time-zone.js';
import { grouped } from '../../protocol/text/wording.js';
import { HushsumError } from '../../scheme/error.js';
import { channelFigures, numberCell, textCell } from './result-csv.js';
import type { RollUp } from './roll-up.js';
import { localText } from './selection.js';

/** Without it Excel reads the file in the machine's old code page, and spoils every accent. */
const BYTE_ORDER_MARK = '\ufeff';
/** Spreadsheets stop at 16,384 columns. */
export const MAX_FIGURE_COLUMNS = 16_000;
const IN_THE_UNIT = new Set(['sum', 'mean', 'stddev', 'quantiles', 'roundingError']);

type Row = RoundResult | RollUp;

function heading(name: string, channel: ChannelResult, figure: string, key: string): string {
  const inUnit = IN_THE_UNIT.has(figure) || (figure === 'noise' && 'mean' in channel);
  const label = key === '' ? figure : figure === 'quantiles' ? key : `${figure} ${key}`;
  return `${name} ${label}${inUnit && channel.unit !== undefined ? ` (${channel.unit})` : ''}`;
}

/** Calls back with each figure that has a value. Its id differs wherever its meaning does. */
function eachFigure(
  name: string,
  channel: ChannelResult,
  visit: (id: string, value: string, figure: string, key: string) => void,
): void {
  for (const [figure, key, value] of channelFigures(channel)) {
    if (value === '' || figure === 'amount') continue;
    visit(IN_THE_UNIT.has(figure) || key ? `${figure}\0${key}\0${channel.unit}` : figure, value, figure, key);
  }
}

interface Column {
  heading: string;
  place: number;
}

/** By channel, then by figure, each in the order of its first appearance. */
async function findColumns(rows: AsyncIterable<Row>): Promise<Map<string, Map<string, Column>>> {
  const channels = new Map<string, Map<string, Column>>();
  let count = 0;
  for await (const row of rows) {
    for (const [name, channel] of Object.entries(row.channels)) {
      const columns = channels.get(name) ?? new Map<string, Column>();
      channels.set(name, columns);
      eachFigure(name, channel, (id, _value, figure, key) => {
        if (columns.has(id)) return;
        columns.set(id, { heading: heading(name, channel, figure, key), place: 0 });
        if (++count <= MAX_FIGURE_COLUMNS) return;
        throw new HushsumError(
          `These results have more than ${grouped(MAX_FIGURE_COLUMNS)} figures, too many for a spreadsheet. Ask for JSON, or for a vector as .npy.`,
          'too-large',
        );
      });
    }
  }
  return channels;
}

function firstCells(row: Row, zone: TimeZone): string {
  if ('round' in row) {
    const { round, time, status, devices, expected } = row;
    return `${round},${time},${localText(Date.parse(time), zone)},${status},${devices},${expected}`;
  }
  const { start, end, rounds, partial, lacking, devices } = row;
  return `${start},${end},${localText(Date.parse(start), zone)},${rounds},${partial},${lacking},${numberCell(devices)}`;
}

/** A refill may change the channels, so `rows` is read twice, first for the columns. It must give the same both times. */
export async function* wideCsv(
  rows: () => AsyncIterable<Row>,
  zone: TimeZone,
  rolledUp: boolean,
): AsyncGenerator<string> {
  const channels = await findColumns(rows());
  const columns = [...channels.values()].flatMap((each) => [...each.values()]);
  columns.forEach((column, place) => (column.place = place));
  const first = rolledUp
    ? 'start,end,local,rounds,partial,lacking,devices'
    : 'round,time,local,status,devices,expected';
  const headings = [first, ...columns.map((column) => textCell(column.heading)), ...(rolledUp ? [] : ['reason'])];
  yield `${BYTE_ORDER_MARK}${headings.join()}\r\n`;

  for await (const row of rows()) {
    const cells = new Array<string>(columns.length).fill('');
    for (const [name, channel] of Object.entries(row.channels)) {
      eachFigure(name, channel, (id, value) => {
        const column = channels.get(name)?.get(id);
        if (column) cells[column.place] = value;
      });
    }
    if ('round' in row) cells.push(row.reason === undefined ? '' : textCell(row.reason));
    yield `${[firstCells(row, zone), ...cells].join()}\r\n`;
  }
}
