// Reads and writes one sum's symbols.

/** The symbols of a round's total. Only noise makes any of them negative. */
export type Total = Uint32Array | Int32Array;

/**
 * A run of `length × limbs` symbols. Limb i of element j is at `offset + i × length + j`, least significant limb first.
 * Every limb but the last is below the layout's `limbBase`; the last takes all that remains.
 */
export interface Field {
  offset: number;
  length: number;
  limbs: number;
}

/** Writes a field of one element. A `number` must be a safe integer. */
export function writeLimbs(report: Uint32Array, field: Field, base: number, value: number | bigint): void {
  const last = field.offset + field.limbs - 1;
  for (let at = field.offset; at < last; at++) {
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
  report[last] = Number(value);
}

/** Writes `levels × weight`, all safe integers. `levels` may be the field's own first limb. */
export function writeLimbVector(
  report: Uint32Array,
  field: Field,
  base: number,
  levels: Uint32Array | Float64Array,
  weight: number,
): void {
  const { offset, length, limbs } = field;
  for (let limb = limbs - 1; limb >= 0; limb--) {
    const shift = weight / Number(BigInt(base) ** BigInt(limb));
    const mask = limb === limbs - 1 ? -1 : base - 1;
    const start = offset + limb * length;
    // `&` drops the fraction and keeps the low bits of any safe integer.
    for (let index = 0; index < length; index++) report[start + index] = (levels[index]! * shift) & mask;
  }
}

/** The total of a field of one element. Summed limbs exceed the base; their carries come out here. */
export function readLimbs(total: Total, field: Field, base: number): bigint {
  const limbs = [...total.subarray(field.offset, field.offset + field.limbs)];
  return limbs.reduceRight((value, limb) => value * BigInt(base) + BigInt(limb), 0n);
}

/** The totals of a field whose elements are each 0 or 1, and so never have limbs. */
export function readCounts(total: Total, field: Field): number[] {
  return Array.from(total.subarray(field.offset, field.offset + field.length));
}

export function readCount(total: Total, field: Field): number {
  return total[field.offset] ?? 0;
}
