// A result as one line of JSON, with every digit of its sums.
import type { ChannelResult } from '../channels/index.js';
import { formatDecimal, toDecimal } from '../text/decimal.js';
import type { RoundResult } from './result.js';

function objectJson<Value>(entries: [string, Value][], format: (value: Value, key: string) => string): string {
  const members = entries
    .filter(([, value]) => value !== undefined)
    .map(([key, value]) => `${JSON.stringify(key)}:${format(value, key)}`);
  return `{${members.join(',')}}`;
}

function figureJson(figure: unknown): string {
  return JSON.stringify(figure instanceof Float64Array ? Array.from(figure) : figure);
}

function withoutExponents(json: string): string {
  if (!json.includes('e')) return json;
  return json.replace(/(?<![\d.])[\d.]+e[+-]\d+/g, (number) => formatDecimal(toDecimal(number)));
}

function channelJson(channel: ChannelResult): string {
  const exactSum = 'exactSum' in channel ? channel.exactSum : undefined;
  return objectJson<unknown>(Object.entries(channel), (figure, key) =>
    key === 'sum' ? (exactSum ?? withoutExponents(figureJson(figure))) : figureJson(figure),
  );
}

/** One line of JSON, in which every `sum` is plain decimal digits. */
export function formatResult(result: RoundResult): string {
  return formatFigures(result);
}

/** The same for anything that has a result's channels. */
export function formatFigures(result: Pick<RoundResult, 'channels'>): string {
  return objectJson<unknown>(Object.entries(result), (value, key) =>
    key === 'channels' ? objectJson(Object.entries(result.channels), channelJson) : JSON.stringify(value),
  );
}
