// Gaussian elimination mod p, one row at a time.
import { invMod, mulMod, subMod } from './prime-field.js';
import { combineInto } from '../kernels/kernels.js';

/** From this many symbols a row is worth a call to the kernels. */
const KERNEL_WIDTH = 64;

/** A basis mod p that grows a row at a time and can drop its newest rows, as a search over colluding sets needs. */
export class Echelon {
  private size = 0;
  /** Each row is zero before its pivot and at the pivots of the rows before it. Dropped rows are reused. */
  private readonly rows: Uint32Array[] = [];
  private readonly pivots: number[] = [];
  /** 0 until the row first eliminates another: most rows of a search never do, and inverting is slow. */
  private readonly pivotInverses: number[] = [];
  private readonly coefficient = new Uint32Array(1);

  constructor(
    private readonly width: number,
    private readonly p: number,
  ) {}

  get rank(): number {
    return this.size;
  }

  /** Returns whether the rank grew. The row is copied. */
  add(row: Uint32Array): boolean {
    const copy = (this.rows[this.size] ??= new Uint32Array(this.width));
    copy.set(row);
    this.reduce(copy);
    let pivot = 0;
    while (pivot < this.width && copy[pivot] === 0) pivot++;
    if (pivot === this.width) return false;
    this.pivots[this.size] = pivot;
    this.pivotInverses[this.size++] = 0;
    return true;
  }

  /** Goes back to when the rank was `rank`. */
  truncate(rank: number): void {
    this.size = rank;
  }

  spans(row: Uint32Array): boolean {
    const grew = this.add(row);
    if (grew) this.size--;
    return !grew;
  }

  /** Subtracts multiples of the basis, in place, until the row is zero at every pivot. */
  reduce(row: Uint32Array): Uint32Array {
    const { p, width } = this;
    for (let i = 0; i < this.size; i++) {
      const basis = this.rows[i]!;
      const pivot = this.pivots[i]!;
      if (row[pivot] === 0) continue;
      const factor = mulMod(row[pivot]!, (this.pivotInverses[i] ||= invMod(basis[pivot]!, p)), p);
      if (width - pivot >= KERNEL_WIDTH) {
        this.coefficient[0] = p - factor;
        combineInto(row.subarray(pivot), basis.subarray(pivot), this.coefficient, p);
      } else {
        for (let j = pivot; j < width; j++) row[j] = subMod(row[j]!, mulMod(factor, basis[j]!, p), p);
      }
    }
    return row;
  }

  /** The map onto the space modulo the basis as it stands, whose coordinates are the columns without a pivot. */
  quotient(): (row: Uint32Array) => Uint32Array {
    const taken = new Set(this.pivots.slice(0, this.size));
    const free = Uint32Array.from({ length: this.width }, (_, column) => column).filter((column) => !taken.has(column));
    return (row) => {
      const reduced = this.reduce(row.slice());
      return free.map((column) => reduced[column]!);
    };
  }
}

/** A basis of the coefficient vectors a for which Σ a_i·rows[i] lies in the span of `known`. */
export function dependencies(rows: Uint32Array[], known: Uint32Array[], width: number, p: number): Uint32Array[] {
  // Each row carries a unit vector that records how it was combined.
  const basis = new Echelon(width + rows.length, p);
  const found: Uint32Array[] = [];
  [...known, ...rows].forEach((row, index) => {
    const tagged = new Uint32Array(width + rows.length);
    tagged.set(row);
    if (index >= known.length) tagged[width + index - known.length] = 1;
    basis.reduce(tagged);
    if (tagged.subarray(0, width).some((symbol) => symbol !== 0)) basis.add(tagged);
    else if (index >= known.length) found.push(tagged.slice(width));
  });
  return found;
}
