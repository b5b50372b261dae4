// The channel types, by name.
import type { ChannelLabels } from '../results/labels.js';
import { booleanChannel, type BooleanResult, type BooleanSpec } from './boolean.js';
import { categoryChannel, type CategoryResult, type CategorySpec } from './category.js';
import type { ChannelType } from './channel.js';
import { histogramChannel, type HistogramResult, type HistogramSpec } from './histogram.js';
import { numberChannel, type NumberResult, type NumberSpec } from './number.js';
import { vectorChannel, type VectorResult, type VectorSpec } from './vector.js';

export { type Reading, ReadingError, readingOf } from './reading.js';
export type { BooleanSpec, CategorySpec, HistogramSpec, NumberSpec, VectorSpec };
export type { BooleanResult, CategoryResult, HistogramResult, NumberResult, VectorResult };

export type ChannelSpec = NumberSpec | BooleanSpec | CategorySpec | HistogramSpec | VectorSpec;

/** Every figure but `count` is null when too few devices contributed to an optional channel. */
export type ChannelResult = (NumberResult | BooleanResult | CategoryResult | HistogramResult | VectorResult) &
  ChannelLabels & {
    /** In a fleet with noise, its standard deviation on the sum, on each element of a vector's, or on each count. */
    noise?: number;
  };

const TYPES = {
  number: numberChannel,
  boolean: booleanChannel,
  category: categoryChannel,
  histogram: histogramChannel,
  vector: vectorChannel,
};

export function channelType(spec: ChannelSpec): ChannelType<ChannelSpec, ChannelResult> {
  return TYPES[spec.type];
}
