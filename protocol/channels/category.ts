// The channel type that counts devices by named category.
import { foldName } from '../text/wording.js';
import type { ChannelBasics, ChannelType } from './channel.js';
import { readCounts } from './field.js';
import { isMissing, refusal } from './reading.js';

export interface CategorySpec extends ChannelBasics {
  type: 'category';
  categories: string[];
}

export interface CategoryResult {
  count: number;
  counts: Record<string, number> | null;
}

export const categoryChannel: ChannelType<CategorySpec, CategoryResult> = {
  summands: (spec) => [
    { field: 'value', length: spec.categories.length, range: 1n, oneHot: true, meaning: 'count in each category' },
  ],

  encoder(channel) {
    const indexOf = new Map(channel.categories.map((category, index) => [foldName(category), index]));
    return (raw, report) => {
      const named = typeof raw === 'string' || typeof raw === 'number' || typeof raw === 'boolean';
      // The list is asked first, since it may well hold a category called "unknown" or "none".
      const index = named ? indexOf.get(foldName(String(raw).trim())) : undefined;
      if (index === undefined) {
        if (isMissing(raw)) return 'missing';
        throw refusal(
          channel,
          'has a value that is not one of its categories. Send one of them, or add it to the list.',
        );
      }
      report[channel.fields.value.offset + index] = 1;
      return 'written';
    };
  },

  decode(channel, _limbBase, total, count) {
    const counts = readCounts(total, channel.fields.value);
    return { count, counts: Object.fromEntries(channel.categories.map((name, index) => [name, counts[index] ?? 0])) };
  },

  withheld: (_spec, count) => ({ count, counts: null }),
};
