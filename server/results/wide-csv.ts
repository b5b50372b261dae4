// CSV for spreadsheets: one row a round or a window, and one column a figure.
import type { ChannelResult } from '../../protocol/channels/index.js';
import type { RoundResult } from '../../protocol/results/result.js';
import type { TimeZone } from '../../protocol/text/time-zone.js';
import { grouped } from '../../protocol/text/wording.js';
import { HushsumError } from '../../scheme/error.js';
import { channelFigures, numberCell, textCell, type Value } from './result-csv.js';
import type { RollUp } from './roll-up.js';
import { localText } from './selection.js';

/** Without it Excel reads the file in the machine's old code page, and spoils every accent. */
const BYTE_ORDER_MARK = '\ufeff';
/** Spreadsheets stop at 16,384 columns. */
const MAX_FIGURE_COLUMNS = 16_000;
const IN_THE_UNIT = new Set(['sum', 'mean', 'stddev', 'quantiles', 'roundingError']);

type Row = RoundResult | RollUp;

interface Column {
  figure: string;
  key: string;
  /** The channel's, where the figure is in it. */
  unit: string | undefined;
  place: number;
}

function unitOf(channel: ChannelResult, figure: string): string | undefined {
  return IN_THE_UNIT.has(figure) || (figure === 'noise' && 'mean' in channel) ? channel.unit : undefined;
}

function heading(name: string, { figure, key, unit }: Column): string {
  const label = key === '' ? figure : figure === 'quantiles' ? key : `${figure} ${key}`;
  return textCell(`${name} ${label}${unit === undefined ? '' : ` (${unit})`}`);
}

/** One channel's columns. A figure whose unit a refill changed has one for each unit. */
class ChannelColumns {
  readonly all: Column[] = [];
  private readonly byFigure = new Map<string, Column[]>();

  /** Calls back with each value of a channel's result, and makes any column that is not there yet. */
  place(channel: ChannelResult, visit: (column: Column, value: Value) => void): void {
    for (const [figure, key, value] of channelFigures(channel)) {
      if (value === null || figure === 'amount') continue;
      const [id, unit] = [key === '' ? figure : `${figure} ${key}`, unitOf(channel, figure)];
      const known = this.byFigure.get(id) ?? [];
      let column = known.find((each) => each.unit === unit);
      if (!column) {
        this.all.push((column = { figure, key, unit, place: -1 }));
        this.byFigure.set(id, [...known, column]);
      }
      visit(column, value);
    }
  }
}

/** By channel, then by figure, each in the order of its first appearance. */
async function findColumns(rows: AsyncIterable<Row>): Promise<Map<string, ChannelColumns>> {
  const channels = new Map<string, ChannelColumns>();
  let count = 0;
  const note = (column: Column): void => {
    if (column.place < 0) column.place = count++;
    if (count <= MAX_FIGURE_COLUMNS) return;
    throw new HushsumError(
      `These results have more than ${grouped(MAX_FIGURE_COLUMNS)} figures, too many for a spreadsheet. Ask for JSON, or for a vector as .npy.`,
      'too-large',
    );
  };
  for await (const row of rows) {
    for (const [name, channel] of Object.entries(row.channels)) {
      if (!channels.has(name)) channels.set(name, new ChannelColumns());
      channels.get(name)?.place(channel, note);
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
): AsyncGenerator<string, void> {
  const channels = await findColumns(rows());
  const columns = [...channels].flatMap(([name, { all }]) => all.map((column) => ({ name, column })));
  columns.forEach(({ column }, place) => (column.place = place));
  const first = rolledUp
    ? 'start,end,local,rounds,partial,lacking,devices'
    : 'round,time,local,status,devices,expected';
  const headings = [
    first,
    ...columns.map(({ name, column }) => heading(name, column)),
    ...(rolledUp ? [] : ['reason']),
  ];
  yield `${BYTE_ORDER_MARK}${headings.join()}\r\n`;

  const cells = new Array<string>(columns.length);
  const fill = (column: Column, value: Value): void => void (cells[column.place] = numberCell(value));
  for await (const row of rows()) {
    cells.fill('');
    for (const [name, channel] of Object.entries(row.channels)) channels.get(name)?.place(channel, fill);
    const last = 'round' in row ? `,${textCell(row.reason ?? '')}` : '';
    yield `${firstCells(row, zone)}${cells.length > 0 ? ',' : ''}${cells.join()}${last}\r\n`;
  }
}
