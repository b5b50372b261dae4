// Results as CSV with one row a figure, and the cells that both kinds of CSV are made of.
import type { ChannelResult, HistogramResult } from '../../protocol/channels/index.js';
import { formatDecimal, toDecimal } from '../../protocol/text/decimal.js';
import type { RoundResult } from '../../protocol/results/result.js';

/** One row a figure, so that the columns are the same for every fleet, page and batch. */
export const CSV_HEADER = 'round,time,status,channel,figure,key,value\r\n';

const PLAIN_NUMBER = /^-?\d+(\.\d+)?$/;
/** What spreadsheets take for the start of a formula, in ASCII or full width, at the start or after a separator. */
const FORMULA_START = /(?<=^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])/g;

/** A string is an exact decimal. */
export type Value = number | string | null;

type Row = [figure: string, key: string, value: Value];

/**
 * Users' text as a cell that no spreadsheet will run. Where the locale's separator is `;`, a spreadsheet ignores our
 * quotes and starts a new cell there, so those places get an apostrophe too.
 */
export function textCell(text: string): string {
  if (text === '' || PLAIN_NUMBER.test(text)) return text;
  const inert = text.replace(FORMULA_START, "'");
  return /[",;\s]/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
}

export function numberCell(value: Value): string {
  const text = String(value ?? '');
  return text.includes('e') ? formatDecimal(toDecimal(text)) : text;
}

function* bucketRows({ edges, counts }: HistogramResult): Generator<Row> {
  const ends = edges.map(numberCell);
  for (const [index, count] of (counts ?? []).entries()) {
    yield ['counts', `[${ends[index]}, ${ends[index + 1]}${index === ends.length - 2 ? ']' : ')'}`, count];
  }
}

/** Keys are users' text, not yet fit for a cell. */
export function* channelFigures(channel: ChannelResult): Generator<Row> {
  for (const figure of Object.keys(channel)) {
    const value: unknown = channel[figure as keyof ChannelResult];
    if (value === undefined || figure === 'exactSum' || figure === 'edges') continue;
    if (figure === 'sum' && 'exactSum' in channel && channel.exactSum) yield [figure, '', channel.exactSum];
    else if (value === null || typeof value === 'number') yield [figure, '', value];
    else if (typeof value === 'string') yield [figure, value, null];
    else if (value === true) yield [figure, '', 1];
    else if (value instanceof Float64Array)
      for (const [index, each] of value.entries()) yield [figure, String(index), each];
    else if (figure === 'counts' && 'edges' in channel) yield* bucketRows(channel);
    else for (const [key, part] of Object.entries(value as Record<string, number>)) yield [figure, key, part];
  }
}

function* roundRows(result: RoundResult): Generator<Row> {
  yield ['devices', '', result.devices];
  yield ['expected', '', result.expected];
  yield ['durationMs', '', result.durationMs];
  if (result.reason !== undefined) yield ['reason', result.reason, null];
  for (const name of result.absent) yield ['absent', name, 1];
  for (const { relay, devices } of result.clusters ?? []) yield ['clusters', relay, devices];
  for (const name of result.absentRelays) yield ['absentRelays', name, 1];
}

/** RFC 4180 lines. The value column holds only numbers, and is empty where a figure is withheld. */
export function* csvRows(result: RoundResult): Generator<string> {
  const round = `${result.round},${result.time},${result.status}`;
  const line = (start: string, [figure, key, value]: Row): string =>
    `${start},${figure},${textCell(key)},${numberCell(value)}\r\n`;
  for (const row of roundRows(result)) yield line(`${round},`, row);
  for (const [name, channel] of Object.entries(result.channels)) {
    const start = `${round},${textCell(name)}`;
    for (const row of channelFigures(channel)) yield line(start, row);
  }
}
