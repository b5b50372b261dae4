// Results and roll-ups as a table for people.
import type { ChannelResult } from '../protocol/channels/index.js';
import { formatDecimal, toDecimal } from '../protocol/text/decimal.js';
import { noiseOf } from '../protocol/results/labels.js';
import { formatFigures } from '../protocol/results/result-json.js';
import type { RoundResult } from '../protocol/results/result.js';
import { TimeZone } from '../protocol/text/time-zone.js';
import { counted, listNames } from '../protocol/text/wording.js';
import type { RolledChannel } from '../server/results/channel-tally.js';
import type { RollUp } from '../server/results/roll-up.js';
import { zonedText } from '../server/results/selection.js';
import { printable } from './terminal.js';

const SHOWN_ELEMENTS = 6;

/** A negative width aligns to the right. */
type Column = [title: string, width: number];

function short(value: number): string {
  return String(Math.abs(value) >= 1e6 ? Math.round(value) : Number(value.toPrecision(6)));
}

function some(items: string[], total: number): string {
  return total > items.length ? `${items.join(', ')}, … (${total} in all)` : items.join(', ');
}

function noiseText(channel: ChannelResult): string {
  return noiseOf(channel) > 0 ? ` ± ${Number(noiseOf(channel).toPrecision(3))}` : '';
}

/** `averaged` sums have no last digit, so they are rounded. */
function figures(channel: ChannelResult, averaged: boolean): string | null {
  const unit = channel.unit === undefined ? '' : ` ${channel.unit}`;
  if ('true' in channel) return channel.true === null ? null : `${short(channel.true)} true`;
  if ('quantiles' in channel) {
    const { quantiles } = channel;
    return quantiles && `median ${short(quantiles.p50)}${unit}, 90% below ${short(quantiles.p90)}${unit}`;
  }
  if ('counts' in channel) {
    const counts = Object.entries(channel.counts ?? {}).map(([name, count]) => `${name} ${short(count)}`);
    return channel.counts && some(counts.slice(0, SHOWN_ELEMENTS), counts.length);
  }
  if ('roundingError' in channel) {
    const { mean } = channel;
    return mean && `mean [${some(Array.from(mean.subarray(0, SHOWN_ELEMENTS), short), mean.length)}]${unit}`;
  }
  if (channel.sum === null || channel.mean === null) return null;
  const sum = averaged ? short(channel.sum) : (channel.exactSum ?? formatDecimal(toDecimal(channel.sum)));
  const noise = noiseText(channel);
  const spread = typeof channel.stddev === 'number' ? `, std dev ${short(channel.stddev)}${unit}` : '';
  return `${averaged ? 'average sum' : 'sum'} ${sum}${noise}${unit}, mean ${short(channel.mean)}${unit}${spread}`;
}

function channelLine(name: string, channel: RolledChannel, devices: number, rolledUp: boolean): string {
  const text = figures(channel, rolledUp && !channel.amount);
  const noisy = 'counts' in channel || 'true' in channel ? 'count' : 'roundingError' in channel ? 'sum' : '';
  const notes = [
    ...(channel.count === devices ? [] : [`from ${short(channel.count)}`]),
    ...(channel.rounds ? [`in ${counted(channel.rounds, 'round')}`] : []),
    ...('clipped' in channel && channel.clipped ? [`${short(channel.clipped)} clipped`] : []),
    ...(text && noisy && noiseOf(channel) ? [`noise${noiseText(channel)} on each ${noisy}`] : []),
  ];
  return `${name}: ${text ?? 'no figures, too few values'}${notes.length > 0 ? ` (${notes.join(', ')})` : ''}`;
}

function tableLine(columns: Column[], cells: string[], text: string): string {
  const lead = columns.map(([, width], index) =>
    (cells[index] ?? '')[width < 0 ? 'padStart' : 'padEnd'](Math.abs(width)),
  );
  return `${lead.join('  ')}  ${printable(text)}\n`;
}

interface Entry {
  columns: Column[];
  cells: string[];
  lines: string[];
}

function timeColumn(title: string, instant: number, zone: TimeZone): [Column, string] {
  return [[title, zone.name === 'UTC' ? 20 : 25], zonedText(Math.floor(instant / 1000) * 1000, zone)];
}

function roundEntry(result: RoundResult, zone: TimeZone): Entry {
  const { round, time, status, devices, expected, reason, absent, absentRelays, channels } = result;
  const incomplete = result.clusters?.filter((each) => each.devices < each.expected) ?? [];
  const missing = [...absent, ...incomplete.map((each) => `${each.expected - each.devices} in ${each.relay}`)];
  const [column, cell] = timeColumn('time', Date.parse(time), zone);
  return {
    columns: [['round', -7], column, ['status', 8], ['devices', 14]],
    cells: [String(round), cell, status, `${devices} of ${expected}`],
    lines: [
      ...(reason === undefined ? [] : [reason]),
      ...Object.entries(channels).map(([name, channel]) => channelLine(name, channel, devices, false)),
      ...(absentRelays.length > 0 ? [`absent relays: ${listNames(absentRelays)}`] : []),
      ...(missing.length > 0 ? [`absent: ${listNames(missing)}`] : []),
    ],
  };
}

function windowEntry({ start, rounds, lacking, devices, channels }: RollUp, zone: TimeZone): Entry {
  const [column, cell] = timeColumn('from', Date.parse(start), zone);
  const lines = Object.entries(channels).map(([name, channel]) => channelLine(name, channel, devices, true));
  return {
    columns: [column, ['rounds', -7], ['lacking', -7], ['devices', -7]],
    cells: [cell, String(rounds), String(lacking), rounds ? String(Number(devices.toFixed(1))) : ''],
    lines: lines.length > 0 ? lines : ['no sums'],
  };
}

/** Each as a JSON line, or as lines of a table whose heading comes with the first. */
export function resultText(json: boolean, zone = new TimeZone()): (row: RoundResult | RollUp) => string {
  if (json) return (row) => `${formatFigures(row)}\n`;
  let headed = false;
  return (row) => {
    const { columns, cells, lines } = 'round' in row ? roundEntry(row, zone) : windowEntry(row, zone);
    const heading = headed
      ? ''
      : tableLine(
          columns,
          columns.map(([title]) => title),
          'result',
        );
    headed = true;
    return heading + lines.map((line, index) => tableLine(columns, index === 0 ? cells : [], line)).join('');
  };
}

export function resultPrinter(json: boolean): (result: RoundResult) => void {
  const text = resultText(json);
  return (result) => void process.stdout.write(text(result));
}
