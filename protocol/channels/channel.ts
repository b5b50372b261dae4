// What every channel type has in common.
import type { Field, Total } from './field.js';

export const TAKES = ['latest', 'mean', 'sum', 'increase'] as const;

/** How a device turns a period's messages into one value. */
export type Take = (typeof TAKES)[number];

/** What the spec of every channel type has. Limits and steps in a spec are exact decimals, written as text. */
export interface ChannelBasics {
  name: string;
  /** The keys that lead to the value in a reading. Without it the value is under the channel's name. */
  source?: string[];
  optional?: boolean;
  clip?: boolean;
  /** Left out for `latest`. */
  take?: Exclude<Take, 'latest'>;
  /** How long the last value stands when no new one comes. */
  holdMs?: number;
  /** For people. Nothing is converted. */
  unit?: string;
}

/** Where a channel's sums lie in a report. `present` and `clipped` come with `optional` and `clip`, for any type. */
export interface Fields {
  present?: Field;
  value: Field;
  square?: Field;
  weight?: Field;
  clipped?: Field;
}

export type Placed<Spec> = Spec & { fields: Fields };

/** `length` whole numbers from 0 to `range` that a channel wants summed. */
export interface Summand {
  field: keyof Fields;
  length: number;
  range: bigint;
  /** At most one of a device's numbers is not 0. */
  oneHot?: true;
  /** What the server learns from it, for people. */
  meaning: string;
  /** The most by which rounding moves one device's value. */
  roundingError?: number;
}

/** Writes a value into a zeroed report, or throws a `ReadingError`. */
export type Encoder = (value: unknown, report: Uint32Array) => 'written' | 'clipped' | 'missing';

export interface ChannelType<Spec, Result> {
  /** Throws a `HushsumError` if the totals of so many devices could not be kept exact. */
  summands(spec: Spec, devices: number): Summand[];
  encoder(channel: Placed<Spec>, limbBase: number): Encoder;
  /** `count` is at least 1. */
  decode(channel: Placed<Spec>, limbBase: number, total: Total, count: number): Result;
  /** The result with every figure but the count null. */
  withheld(spec: Spec, count: number): Result;
}
