// The paper's baseline: n − 1 independent pads, and a last one that cancels them.
import { subtractInto } from '../kernels/kernels.js';
import type { PadSource } from './pad-source.js';

/** H, n × (n − 1) and row-major: the identity above a row of −1. */
export function baselineMatrix(n: number, p: number): Uint32Array {
  const rate = n - 1;
  const matrix = new Uint32Array(n * rate);
  for (let i = 0; i < rate; i++) matrix[i * rate + i] = 1;
  return matrix.fill(p - 1, rate * rate);
}

export function baselinePadSource(n: number, p: number): PadSource {
  return {
    granule: 1,
    expand(source, width, pads) {
      if (source.length !== (n - 1) * width || pads.length !== n * width) {
        throw new RangeError(
          `expected ${n - 1} and ${n} rows of ${width} symbols, got ${source.length} and ${pads.length} symbols`,
        );
      }
      pads.set(source);
      const last = pads.subarray(source.length).fill(0);
      for (let at = 0; at < source.length; at += width) subtractInto(last, source.subarray(at, at + width), p);
    },
  };
}
