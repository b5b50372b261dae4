// Turns a stream of symbols into one residue a round, whatever the windows in which it is read.
import { residueOf, type VectorTerms } from '../../protocol/channels/check.js';
import { addMod } from '../../scheme/field/prime-field.js';
import type { Window } from './reader.js';

export class RoundResidues {
  private residue = 0;
  private flag = 0;

  constructor(private readonly terms: VectorTerms) {}

  /** The rounds that end in this window, counted from 0, each with the flags of all its symbols. */
  take(stream: Uint32Array, window: Window): { rounds: Window; residues: Uint32Array } {
    const { symbols, prime } = this.terms;
    const start = Math.floor(window.start / symbols);
    const length = Math.floor((window.start + window.length) / symbols) - start;
    const [residues, flags] = [new Uint32Array(length), new Uint8Array(length)];
    for (let at = 0, first = window.start % symbols, round = 0; at < window.length; first = 0, round++) {
      const count = Math.min(symbols - first, window.length - at);
      this.residue = addMod(this.residue, residueOf(this.terms, stream, at, first, count), prime);
      for (const end = at + count; at < end; at++) this.flag |= window.flags[at]!;
      if (round === length) break;
      residues[round] = this.residue;
      flags[round] = this.flag;
      this.residue = this.flag = 0;
    }
    return { rounds: { start, length, flags }, residues };
  }
}
