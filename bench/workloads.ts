import type { Reading } from '../protocol/channels/index.js';
import type { FleetInput } from '../protocol/fleet/fleet-file.js';
import type { RoundResult } from '../protocol/results/result.js';

export type WorkloadName = 'numbers' | 'floats';

/** What every device reports, in hushsum's terms and as the plain values that a baseline sends. */
export interface Workload {
  channels: FleetInput['channels'];
  values: Float32Array;
  reading: Reading;
  /** A result's sums, in the order of `values`. */
  sums(result: RoundResult): ArrayLike<number>;
}

const FLOATS = 1_000_000;
const NUMBERS = 16;

/** Every value lies on its channel's grid and is exact in a float, so every sum can be checked exactly. */
export function workload(name: WorkloadName): Workload {
  const sumOf = (result: RoundResult, channel: string): unknown => (result.channels[channel] as { sum?: unknown }).sum;
  if (name === 'floats') {
    const values = Float32Array.from({ length: FLOATS }, (_, index) => ((index * 7919) % 65_536) / 32_768 - 1);
    return {
      channels: { model: { type: 'vector', length: FLOATS, min: -1, max: 1, step: '0.000030517578125' } },
      values,
      reading: { model: values },
      sums: (result) => sumOf(result, 'model') as Float64Array,
    };
  }
  const values = Float32Array.from({ length: NUMBERS }, (_, index) => 1001 * index + 17);
  const names = Array.from(values, (_, index) => `n${index}`);
  return {
    channels: Object.fromEntries(names.map((channel) => [channel, { type: 'number', min: 0, max: 65_535, step: 1 }])),
    values,
    reading: Object.fromEntries(names.map((channel, index) => [channel, values[index]])),
    sums: (result) => names.map((channel) => sumOf(result, channel) as number),
  };
}

/** A quick wrong answer must not count. */
export function checkSums({ values }: Workload, sums: ArrayLike<number>, devices: number): void {
  const wrong = values.findIndex((value, index) => sums[index] !== value * devices);
  if (wrong >= 0) throw new Error(`sum ${wrong} is ${sums[wrong]}, not ${values[wrong]! * devices}`);
}
