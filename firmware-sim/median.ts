/** The upper of the two middle values where the count is even, and undefined where it is zero. */
export function median(values: readonly number[]): number | undefined {
  return Float64Array.from(values).sort()[values.length >> 1];
}
