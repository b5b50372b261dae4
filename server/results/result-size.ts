import type { RoundResult } from '../../protocol/results/result.js';

/** How many figures, vector elements and names a result holds: a cheap measure of what it costs to print. */
export function countValues(result: RoundResult): number {
  let count = result.absent.length + result.absentRelays.length + (result.clusters?.length ?? 0);
  for (const figures of Object.values(result.channels)) {
    for (const value of Object.values(figures) as unknown[]) {
      if (value instanceof Float64Array || Array.isArray(value)) count += value.length;
      else count += typeof value === 'object' && value !== null ? Object.keys(value).length : 1;
    }
  }
  return count;
}
