// The symbols with which a relay checks its devices' reports: the residue of each pad, round by round.
import type { Stretch } from '../../platform/keys/kinds.js';
import { residueOf, type VectorTerms } from '../../protocol/channels/check.js';
import type { PadSource } from '../../scheme/designs/pad-source.js';
import { addMod } from '../../scheme/field/prime-field.js';

/** Follows a batch from tile to tile. A round's symbols are ready in the tile in which the round ends. */
export class CheckSymbols {
  /** The first device of each cluster, and then the count of all. */
  private readonly starts = [0];
  /** For each row that is followed, the residue so far of a round that the last tile left unfinished. */
  private readonly carried: Uint32Array;
  /** One row for each device, and one column for each round. */
  private readonly ofPads: Uint32Array;
  /** The same for the source key, and then one cluster's symbols in the order of its file. */
  private readonly scratch: Uint32Array;
  private firstRound = 0;
  private rounds = 0;

  constructor(
    private readonly terms: VectorTerms,
    private readonly clusters: number[],
    private readonly padSource: PadSource,
    tileColumns: number,
    /** R, which no cluster exceeds. */
    sourceKeyRate: number,
  ) {
    let devices = 0;
    for (const size of clusters) this.starts.push((devices += size));
    const rounds = Math.ceil(tileColumns / terms.symbols);
    this.carried = new Uint32Array(devices);
    this.ofPads = new Uint32Array(devices * rounds);
    this.scratch = new Uint32Array(sourceKeyRate * rounds);
  }

  /** Takes a tile's source key, and the pads that were made from it. Noise changes no round's residue. */
  take(source: Stretch, pads: Stretch): void {
    const { symbols } = this.terms;
    this.firstRound = Math.floor(pads.start / symbols);
    this.rounds = Math.floor((pads.start + pads.count) / symbols) - this.firstRound;
    if (this.padSource.granule > 1) return void this.follow(pads, this.ofPads);
    // Mod p a design treats every symbol alike, so the pads' residues are the pads of the source key's. That is less work.
    const ofSource = this.follow(source, this.scratch);
    if (this.rounds > 0)
      this.padSource.expand(ofSource, this.rounds, this.ofPads.subarray(0, this.carried.length * this.rounds));
  }

  /** Valid until the next call. */
  of(relay: number): Stretch {
    const { rounds, ofPads, scratch } = this;
    const size = this.clusters[relay]!;
    for (let member = 0, from = this.starts[relay]! * rounds; member < size; member++) {
      for (let round = 0; round < rounds; round++) scratch[round * size + member] = ofPads[from++]!;
    }
    const count = size * rounds;
    return { start: this.firstRound * size, count, stride: count, symbols: scratch.subarray(0, count) };
  }

  wipe(): void {
    for (const secret of [this.carried, this.ofPads, this.scratch]) secret.fill(0);
  }

  /** Writes each row's residue in each round that ends in the tile, and returns the part of `out` that it filled. */
  private follow({ start, count, stride, symbols: rows }: Stretch, out: Uint32Array): Uint32Array {
    const { terms, carried } = this;
    const { symbols, prime } = terms;
    let filled = 0;
    for (let row = 0; row * stride < rows.length; row++) {
      let residue = carried[row]!;
      for (let column = 0, first = start % symbols; column < count; first = 0) {
        const length = Math.min(symbols - first, count - column);
        residue = addMod(residue, residueOf(terms, rows, row * stride + column, first, length), prime);
        column += length;
        if (first + length < symbols) break;
        out[filled++] = residue;
        residue = 0;
      }
      carried[row] = residue;
    }
    return out.subarray(0, filled);
  }
}
