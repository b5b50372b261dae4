// The symbols with which a relay checks its devices' reports: the residue of each pad, round by round.
import type { Stretch } from '../../platform/keys/kinds.js';
import { residueOf, type VectorTerms } from '../../protocol/channels/check.js';
import { addMod } from '../../scheme/field/prime-field.js';

/** Follows the devices' pads from tile to tile. A round's symbols are ready in the tile in which the round ends. */
export class CheckSymbols {
  /** The first device of each cluster, and then the count of all. */
  private readonly starts = [0];
  /** For each device, the residue so far of a round that the last tile left unfinished. */
  private readonly carried: Uint32Array;
  /** Cluster after cluster; within one, round after round. */
  private readonly ready: Uint32Array;
  private firstRound = 0;
  private rounds = 0;

  constructor(
    private readonly terms: VectorTerms,
    private readonly clusters: number[],
    tileColumns: number,
  ) {
    let devices = 0;
    for (const size of clusters) this.starts.push((devices += size));
    this.carried = new Uint32Array(devices);
    this.ready = new Uint32Array(devices * Math.ceil(tileColumns / terms.symbols));
  }

  /** `pads` has one row for each device. */
  take({ start, count, stride, symbols: pads }: Stretch): void {
    const { terms, carried, ready } = this;
    const { symbols, prime } = terms;
    this.firstRound = Math.floor(start / symbols);
    this.rounds = Math.floor((start + count) / symbols) - this.firstRound;
    let device = 0;
    for (const size of this.clusters) {
      const base = device * this.rounds;
      for (let member = 0; member < size; member++, device++) {
        let residue = carried[device]!;
        for (let column = 0, first = start % symbols, to = base + member; column < count; first = 0, to += size) {
          const length = Math.min(symbols - first, count - column);
          residue = addMod(residue, residueOf(terms, pads, device * stride + column, first, length), prime);
          column += length;
          if (first + length < symbols) break;
          ready[to] = residue;
          residue = 0;
        }
        carried[device] = residue;
      }
    }
  }

  of(relay: number): Stretch {
    const size = this.clusters[relay]!;
    const [at, count] = [this.starts[relay]! * this.rounds, size * this.rounds];
    return { start: this.firstRound * size, count, stride: count, symbols: this.ready.subarray(at, at + count) };
  }

  wipe(): void {
    this.carried.fill(0);
    this.ready.fill(0);
  }
}
