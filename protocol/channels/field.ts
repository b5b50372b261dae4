/**
 * A run of `length × limbs` symbols. Limb i of element j is at `offset + i × length + j`, least significant limb first.
 * Every limb but the last is below the layout's `limbBase`; the last takes all that remains.
 */
export interface Field {
  offset: number;
  length: number;
  limbs: number;
}

/** Writes one element of a field. A `number` must be a safe integer. */
export function writeLimbs(report: Uint32Array, field: Field, base: number, value: number | bigint, element = 0): void {
  let at = field.offset + element;
  for (let limb = 1; limb < field.limbs; limb++, at += field.length) {
    if (typeof value === 'bigint') {
      report[at] = Number(value % BigInt(base));
      value /= BigInt(base);
    } else {
      // The base is a power of two, so this division is exact.
      const rest = Math.floor(value / base);
      report[at] = value - rest * base;
      value = rest;
    }
  }
  report[at] = Number(value);
}

/** The total of a field of one element. Summed limbs exceed the base; their carries come out here. */
export function readLimbs(total: Uint32Array, field: Field, base: number): bigint {
  const limbs = total.subarray(field.offset, field.offset + field.limbs);
  return limbs.reduceRight((value, limb) => value * BigInt(base) + BigInt(limb), 0n);
}

/** The totals of a field whose elements are each 0 or 1, and so never have limbs. */
export function readCounts(total: Uint32Array, field: Field): number[] {
  return Array.from(total.subarray(field.offset, field.offset + field.length));
}

export function readCount(total: Uint32Array, field: Field): number {
  return total[field.offset] ?? 0;
}
