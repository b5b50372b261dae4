// Results as CSV with one row a figure, and the cells that both kinds of CSV are made of.
import type { ChannelResult } from '../../protocol/channels/index.js';
import { formatDecimal, toDecimal } from '../../protocol/text/decimal.js';
import type { RoundResult } from '../../protocol/results/result.js';

/** One row a figure, so that the columns are the same for every fleet, page and batch. */
export const CSV_HEADER = 'round,time,status,channel,figure,key,value\r\n';

const PLAIN_NUMBER = /^-?\d+(\.\d+)?$/;
/** What spreadsheets take for the start of a formula, in ASCII or full width, at the start or after a separator. */
const FORMULA_START = /(?<=^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])/g;

type Row = [figure: string, key: string, value: string];

/**
 * Users' text as a cell that no spreadsheet will run. Where the locale's separator is `;`, a spreadsheet ignores our
 * quotes and starts a new cell there, so those places get an apostrophe too.
 */
export function textCell(text: string): string {
  if (text === '' || PLAIN_NUMBER.test(text)) return text;
  const inert = text.replace(FORMULA_START, "'");
  return /[",;\s]/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
}

export function numberCell(value: number | null): string {
  const text = String(value ?? '');
  return text.includes('e') ? formatDecimal(toDecimal(text)) : text;
}

/** Keys are users' text, not yet fit for a cell. */
export function* channelFigures(channel: ChannelResult): Generator<Row> {
  for (const [figure, value] of Object.entries(channel) as [string, unknown][]) {
    if (value === undefined || figure === 'exactSum' || figure === 'edges') continue;
    if (typeof value === 'string') {
      yield [figure, value, ''];
    } else if (value === true) {
      yield [figure, '', '1'];
    } else if (figure === 'sum' && 'exactSum' in channel && channel.exactSum) {
      yield [figure, '', channel.exactSum];
    } else if (value === null || typeof value === 'number') {
      yield [figure, '', numberCell(value)];
    } else if (value instanceof Float64Array) {
      for (let index = 0; index < value.length; index++) yield [figure, String(index), numberCell(value[index]!)];
    } else if (figure === 'counts' && 'edges' in channel) {
      const edges = channel.edges.map(numberCell);
      for (const [index, count] of channel.counts!.entries()) {
        const bucket = `[${edges[index]}, ${edges[index + 1]}${index === edges.length - 2 ? ']' : ')'}`;
        yield [figure, bucket, String(count)];
      }
    } else {
      for (const [key, part] of Object.entries(value as Record<string, number>)) {
        yield [figure, key, numberCell(part)];
      }
    }
  }
}

function* roundRows(result: RoundResult): Generator<Row> {
  yield ['devices', '', String(result.devices)];
  yield ['expected', '', String(result.expected)];
  yield ['durationMs', '', numberCell(result.durationMs)];
  if (result.reason !== undefined) yield ['reason', result.reason, ''];
  for (const name of result.absent) yield ['absent', name, '1'];
  for (const { relay, devices } of result.clusters ?? []) yield ['clusters', relay, String(devices)];
  for (const name of result.absentRelays) yield ['absentRelays', name, '1'];
}

/** RFC 4180 lines. The value column holds only numbers, and is empty where a figure is withheld. */
export function* csvRows(result: RoundResult): Generator<string> {
  const round = `${result.round},${result.time},${result.status}`;
  for (const [figure, key, value] of roundRows(result)) yield `${round},,${figure},${textCell(key)},${value}\r\n`;
  for (const [name, channel] of Object.entries(result.channels)) {
    const start = `${round},${textCell(name)}`;
    for (const [figure, key, value] of channelFigures(channel))
      yield `${start},${figure},${textCell(key)},${value}\r\n`;
  }
}
