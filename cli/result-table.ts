import type { ChannelResult } from '../protocol/channels/index.js';
import { formatDecimal, toDecimal } from '../protocol/text/decimal.js';
import { formatResult } from '../protocol/results/result-json.js';
import type { RoundResult } from '../protocol/results/result.js';
import { listNames } from '../protocol/text/wording.js';
import { printable } from './terminal.js';

const SHOWN_ELEMENTS = 6;
const WIDTHS = [7, 20, 8, 14];

function short(value: number): string {
  return String(Math.abs(value) >= 1e6 ? Math.round(value) : Number(value.toPrecision(6)));
}

function some(items: string[], total: number): string {
  return total > items.length ? `${items.join(', ')}, … (${total} in all)` : items.join(', ');
}

function figures(channel: ChannelResult): string | null {
  if ('true' in channel) return channel.true === null ? null : `${channel.true} true`;
  if ('quantiles' in channel) {
    return channel.quantiles && `median ${short(channel.quantiles.p50)}, 90% below ${short(channel.quantiles.p90)}`;
  }
  if ('counts' in channel) {
    const counts = Object.entries(channel.counts ?? {}).map(([name, count]) => `${name} ${count}`);
    return channel.counts && some(counts.slice(0, SHOWN_ELEMENTS), counts.length);
  }
  if ('roundingError' in channel) {
    const { mean } = channel;
    return mean && `mean [${some(Array.from(mean.subarray(0, SHOWN_ELEMENTS), short), mean.length)}]`;
  }
  if (channel.sum === null || channel.mean === null) return null;
  const spread = typeof channel.stddev === 'number' ? `, std dev ${short(channel.stddev)}` : '';
  return `sum ${channel.exactSum ?? formatDecimal(toDecimal(channel.sum))}, mean ${short(channel.mean)}${spread}`;
}

function channelLine(name: string, channel: ChannelResult, devices: number): string {
  const notes = [
    ...(channel.count === devices ? [] : [`from ${channel.count}`]),
    ...('clipped' in channel && channel.clipped ? [`${channel.clipped} clipped`] : []),
  ];
  return `${name}: ${figures(channel) ?? 'no figures, too few values'}${notes.length > 0 ? ` (${notes.join(', ')})` : ''}`;
}

function row(cells: string[], text: string): string {
  const lead = WIDTHS.map((width, index) =>
    index === 0 ? (cells[0] ?? '').padStart(width) : (cells[index] ?? '').padEnd(width),
  );
  return `${lead.join('  ')}  ${printable(text)}\n`;
}

/** Each result as a JSON line, or as rows of a table whose heading comes with the first. */
export function resultText(json: boolean): (result: RoundResult) => string {
  if (json) return (result) => `${formatResult(result)}\n`;
  let heading = row(['round', 'time', 'status', 'devices'], 'result');
  return ({ round, time, status, devices, expected, reason, absent, absentRelays, channels }) => {
    const lines = [
      ...(reason === undefined ? [] : [reason]),
      ...Object.entries(channels).map(([name, channel]) => channelLine(name, channel, devices)),
      ...(absentRelays.length > 0 ? [`absent relays: ${listNames(absentRelays)}`] : []),
      ...(absent.length > 0 ? [`absent: ${listNames(absent)}`] : []),
    ];
    const cells = [String(round), time.replace(/\.\d+Z$/, 'Z'), status, `${devices} of ${expected}`];
    const text = heading + lines.map((line, index) => row(index === 0 ? cells : [], line)).join('');
    heading = '';
    return text;
  };
}

export function resultPrinter(json: boolean): (result: RoundResult) => void {
  const text = resultText(json);
  return (result) => void process.stdout.write(text(result));
}
