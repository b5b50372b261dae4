// The check symbol (invariant 4): the last symbol of a report is 1 + Σ (j + 2)·W[j] over the others.
// A vector's residue is its last symbol minus that sum. Residues add, so a masked report's is 1 plus its pad's.
import { addMod, subMod } from '../../scheme/field/prime-field.js';
import { weightedSum, weightedSumOfBytes } from '../../scheme/kernels/kernels.js';
import { CHUNK_SYMBOLS } from '../wire/chunks.js';

/** A layout, or a node's keys. */
export interface VectorTerms {
  symbols: number;
  prime: number;
}

/** Symbol j, counted from 0, enters the check symbol with weight j + 2. */
const FIRST_WEIGHT = 2;

/** Up to this weight a run's weighted sum is exact in a double. */
const MAX_EXACT_WEIGHT = 256;

/** What the symbols `first` … `first + count − 1` of a vector add to its residue. They lie in `source` from `at`. */
export function residueOf(
  { symbols, prime }: VectorTerms,
  source: Uint32Array,
  at = 0,
  first = 0,
  count = symbols,
): number {
  const weighted = Math.min(count, symbols - 1 - first);
  const last = weighted < count ? source[at + weighted]! : 0;
  if (first + count > MAX_EXACT_WEIGHT) {
    return subMod(last, weightedSum(source.subarray(at, at + weighted), FIRST_WEIGHT + first, prime), prime);
  }
  let sum = 0;
  for (let j = 0; j < weighted; j++) sum += (FIRST_WEIGHT + first + j) * source[at + j]!;
  // The quotient is below 2^16, so its rounding error is far less than the 1/p that could change its floor.
  return subMod(last, sum - Math.floor(sum / prime) * prime, prime);
}

/**
 * Adds one received chunk, at any alignment, to the residue of its report. Start from 0, and take the chunks in any
 * order. The chunk must have passed `fitsChunk`.
 */
export function addChunkResidue(residue: number, terms: VectorTerms, chunk: number, bytes: Uint8Array): number {
  const { symbols, prime } = terms;
  const first = chunk * CHUNK_SYMBOLS;
  const rest = subMod(residue, weightedSumOfBytes(bytes, FIRST_WEIGHT + first, prime), prime);
  if (first + bytes.length / 4 < symbols) return rest;
  // The check symbol went in with the weight −(L + 1) above, and belongs there with 1.
  return addMod(rest, weightedSumOfBytes(bytes.subarray(-4), FIRST_WEIGHT + symbols, prime), prime);
}

/** Whether a whole masked report has the residue that the dealer's symbol for its device and round promises. */
export function isSoundReport({ prime }: VectorTerms, residue: number, dealt: number): boolean {
  return residue === addMod(dealt, 1, prime);
}
