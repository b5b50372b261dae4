// Finds each channel's value in a message: by the fleet's source or this device's own, in JSON or on a topic, scaled.
import { InvalidArgumentError } from 'commander';
import type { ChannelSpec } from '../../../protocol/channels/index.js';
import { asNumeric, valueAt } from '../../../protocol/channels/reading.js';
import { formatDecimal, parseDecimal, stepsIn, toDecimal, type Decimal } from '../../../protocol/text/decimal.js';
import { quote } from '../../../protocol/text/wording.js';
import { UsageError } from '../../usage.js';
import { isObject } from './input.js';

/** By channel name. */
export type PerChannel = Map<string, string>;

export interface Incoming {
  /** A JSON object, or on MQTT a bare value. */
  payload: unknown;
  topic?: string;
}

/** A quotient keeps this many more places than its parts have. That is far below any channel's step. */
const SCALED_PLACES = 20;

function perChannel(
  example: string,
  isSound: (value: string) => boolean,
): (text: string, known?: PerChannel) => PerChannel {
  return (text, known = new Map()) => {
    for (const item of text.split(/,(?=[^,]*=)/)) {
      const [, name, value] = /^([^=]+)=(.+)$/.exec(item.trim()) ?? [];
      if (!name || !value || !isSound(value)) throw new InvalidArgumentError(`Write it like ${example}.`);
      known.set(name, value);
    }
    return known;
  };
}

function parseScale(text: string): { over: Decimal; under: Decimal } | null {
  const [top = '', bottom = '1', ...rest] = text.split('/');
  const [over, under] = [parseDecimal(top), parseDecimal(bottom)];
  return over && under && over.units !== 0n && under.units > 0n && rest.length === 0 ? { over, under } : null;
}

export const sourceFlag = perChannel('energy=ENERGY.Total', (text) => /^[^#+]+(#[^#]+)?$/.test(text));
export const scaleFlag = perChannel('energy=0.001 or energy=1/60000', (text) => parseScale(text) !== null);

/** ESPHome ends each value's topic in /state. */
function endsIn(topic: string, levels: string): boolean {
  return [levels, `${levels}/state`].some((end) => `/${topic}`.endsWith(`/${end}`) || topic === end);
}

export class Sources {
  /** The topic that each channel keeps to. */
  private readonly topics = new Map<string, string>();
  private readonly contested = new Set<string>();

  constructor(
    private readonly sources: PerChannel = new Map(),
    private readonly scales: PerChannel = new Map(),
    private readonly warn?: (text: string) => void,
  ) {}

  /** Whether this device reads every channel just as the fleet does. */
  get plain(): boolean {
    return this.sources.size + this.scales.size === 0;
  }

  check(channels: ChannelSpec[]): void {
    const names = [...new Set(channels.map(({ name }) => name))];
    for (const [flag, given] of [
      ['--source', this.sources],
      ['--scale', this.scales],
    ] as const) {
      const stranger = [...given.keys()].find((name) => !names.includes(name));
      if (stranger === undefined) continue;
      const known = names.slice(0, 10).map((name) => quote(name));
      throw new UsageError(
        `${flag} names ${quote(stranger)}, which is no channel of this fleet. It has ${known.join(', ')}.`,
      );
    }
    const unscalable = channels.find(
      ({ name, type }) => this.scales.has(name) && type !== 'number' && type !== 'histogram',
    );
    if (unscalable) {
      throw new UsageError(
        `--scale is for numbers, and ${quote(unscalable.name)} is a ${unscalable.type}. Leave it out.`,
      );
    }
  }

  /** Changes with all that could make a counter's values those of another meter, or in another unit. */
  originOf(name: string): string | undefined {
    const origin = [this.sources.get(name), this.scales.get(name), this.topics.get(name)];
    return origin.some(Boolean) ? JSON.stringify(origin) : undefined;
  }

  valueOf(channel: ChannelSpec, message: Incoming): unknown {
    const found = this.find(channel, message);
    const numeric = asNumeric(found);
    if (numeric === null) return found;
    if (message.topic !== undefined && !this.keepsTo(channel, message.topic)) return undefined;
    const scale = parseScale(this.scales.get(channel.name) ?? '');
    if (!scale) return found;
    const { units, exponent } = toDecimal(numeric);
    const product = { units: units * scale.over.units * 10n ** BigInt(SCALED_PLACES), exponent: 0 };
    return formatDecimal({
      units: stepsIn(product, { units: scale.under.units, exponent: 0 }),
      exponent: exponent + scale.over.exponent - scale.under.exponent - SCALED_PLACES,
    });
  }

  /** The values of two meters in one counter would look like resets, and in a sum or mean would mix unseen. */
  private keepsTo({ name, take }: ChannelSpec, topic: string): boolean {
    if (take === undefined) return true;
    const first = this.topics.get(name) ?? topic;
    this.topics.set(name, first);
    if (first !== topic && !this.contested.has(name)) {
      this.contested.add(name);
      this.warn?.(
        `Channel ${quote(name)} has values on both ${quote(first)} and ${quote(topic)}, and keeps to the first. Narrow --topic, or name the topic in --source.`,
      );
    }
    return first === topic;
  }

  private find(channel: ChannelSpec, { payload, topic }: Incoming): unknown {
    const [first, second] = this.sources.get(channel.name)?.split('#') ?? [];
    if (first && second && !(topic && endsIn(topic, first))) return undefined;
    const path = (second ?? first)?.split('.') ?? channel.source ?? [channel.name];
    if (isObject(payload)) return valueAt(payload, path);
    return topic && (endsIn(topic, path.join('/')) || endsIn(topic, path.join('.'))) ? payload : undefined;
  }
}
