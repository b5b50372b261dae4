// The channel type that counts how many devices said yes.
import type { ChannelBasics, ChannelType } from './channel.js';
import { readCount } from './field.js';
import { isMissing, refusal } from './reading.js';

export interface BooleanSpec extends ChannelBasics {
  type: 'boolean';
}

export interface BooleanResult {
  count: number;
  true: number | null;
}

const TRUE = new Set<unknown>([true, 1, '1', 'true', 'on', 'yes']);
const FALSE = new Set<unknown>([false, 0, '0', 'false', 'off', 'no']);

/** Null for anything that is not one of the usual spellings of true and false. */
export function asBoolean(value: unknown): boolean | null {
  const plain = typeof value === 'string' ? value.trim().toLowerCase() : value;
  return TRUE.has(plain) ? true : FALSE.has(plain) ? false : null;
}

export const booleanChannel: ChannelType<BooleanSpec, BooleanResult> = {
  summands: () => [{ field: 'value', length: 1, range: 1n, meaning: 'count of true' }],

  encoder: (channel) => (raw, report) => {
    const value = asBoolean(raw);
    if (value === null) {
      if (isMissing(raw)) return 'missing';
      throw refusal(channel, 'needs true or false. Send one of those, ON or OFF, or 1 or 0.');
    }
    report[channel.fields.value.offset] = Number(value);
    return 'written';
  },

  decode: (channel, _limbBase, total, count) => ({ count, true: readCount(total, channel.fields.value) }),

  withheld: (_spec, count) => ({ count, true: null }),
};
