// Draws a batch's keys a tile at a time, so memory does not grow with the rounds, the vector or the fleet.
// A tile is a run of columns of the pad stream, which is every round's symbols end to end.
import type { DealtKeys, Stretch } from '../../platform/keys/kinds.js';
import type { Manifest } from '../../protocol/batch/manifest.js';
import { clusterSizes, deviceCount } from '../../protocol/fleet/fleet.js';
import { padSourceFor } from '../../scheme/designs/design.js';
import type { PadSource } from '../../scheme/designs/pad-source.js';
import { shamirSharer, type Sharer } from '../../scheme/designs/sharing.js';
import { invariant } from '../../scheme/error.js';
import { randomSymbols, systemRandom } from '../../scheme/field/random.js';
import { copyRows } from '../../scheme/kernels/copy-rows.js';
import { addInto } from '../../scheme/kernels/kernels.js';
import { CheckSymbols } from './check-symbols.js';
import { sharedRowsOf } from './holders.js';
import { NoiseStream } from './noise-stream.js';

/** 64 MiB of keys in memory. Every file is opened once per tile, so a smaller tile makes large fleets slow. */
const TILE_SYMBOLS = 1 << 24;

/** Wider tiles gain nothing, and would make a small fleet take the whole 64 MiB. */
const MAX_TILE_COLUMNS = 1 << 16;

/** Whole rounds where they fit, since a block that spans tiles costs extra writes. */
function tileColumns(budget: number, symbols: number, granule: number): number {
  const unit = budget >= symbols * granule ? symbols * granule : granule;
  return Math.max(1, Math.floor(budget / unit)) * unit;
}

/**
 * The source keys exist only in this one buffer. The secret rows come first, and the noise is the last of them. The rest
 * holds the devices' pads, until the first call of `shares` puts a copy of the secret and its shares in their place.
 */
export class KeyTiles implements DealtKeys {
  private readonly padSource: PadSource;
  private readonly share: Sharer | null;
  private readonly secretRows: number;
  private readonly columns: number;
  private readonly buffer: Uint32Array;
  private readonly checkSymbols: CheckSymbols;
  private readonly noise: NoiseStream | null;
  private tile = { start: 0, count: 0, stride: 0 };
  private shared = false;

  constructor(
    private readonly manifest: Manifest,
    tileSymbols = TILE_SYMBOLS,
  ) {
    const { fleet, design, prime, rounds, layout } = manifest;
    const [n, U] = [deviceCount(fleet), fleet.relays.length];
    this.padSource = padSourceFor({ clusters: clusterSizes(fleet), collusion: fleet.collusion }, design, prime);
    this.share = fleet.recovery ? shamirSharer(U, fleet.threshold, prime) : null;
    this.noise = layout.noise ? new NoiseStream(layout, systemRandom) : null;
    this.secretRows = sharedRowsOf(manifest) || design.sourceKeyRate + (this.noise ? 1 : 0);
    const height = this.secretRows + Math.max(n, (U + 1) * sharedRowsOf(manifest));
    const budget = Math.min(tileSymbols / (height + n / layout.symbols), MAX_TILE_COLUMNS);
    this.columns = tileColumns(budget, layout.symbols, this.padSource.granule);
    const widest = Math.min(this.columns, rounds * layout.symbols);
    this.buffer = new Uint32Array(height * this.padded(widest));
    this.checkSymbols = new CheckSymbols(layout, clusterSizes(fleet), this.padSource, widest, design.sourceKeyRate);
  }

  /** Draws the next tile. False once the batch is complete. */
  next(): boolean {
    const { fleet, design, prime, rounds, layout } = this.manifest;
    const start = this.tile.start + this.tile.count;
    const count = Math.min(this.columns, rounds * layout.symbols - start);
    if (count === 0) return false;
    // Only the last tile can end inside an element of an extension field. The element's other symbols are dropped.
    this.tile = { start, count, stride: this.padded(count) };
    this.shared = false;
    // The K_u are drawn as freely as N. If they summed to zero, the server could cancel them with a late sum.
    randomSymbols(this.rows(0, this.secretRows - (this.noise ? 1 : 0)), prime, systemRandom);
    const pads = this.rows(this.secretRows, deviceCount(fleet));
    this.padSource.expand(this.rows(0, design.sourceKeyRate), this.tile.stride, pads);
    if (this.noise) {
      const noise = this.rows(this.secretRows - 1, 1).subarray(0, count);
      this.noise.fill(noise);
      // Without recovery every device is in every sum, so the first one's pad can carry the noise.
      if (!fleet.recovery) addInto(pads.subarray(0, count), noise, prime);
    }
    this.checkSymbols.take(this.stretch(0, design.sourceKeyRate), { ...this.tile, symbols: pads });
    return true;
  }

  devicePad(device: number): Stretch {
    invariant(!this.shared, "devices' pads are written before the shares replace them");
    return this.stretch(this.secretRows + device, 1);
  }

  relayPad(relay: number): Stretch {
    return this.stretch(this.manifest.design.sourceKeyRate + relay, 1);
  }

  shares(relay: number): Stretch {
    invariant(this.share, 'only a fleet with recovery has shares');
    const { secretRows, buffer } = this;
    const { start, count, stride } = this.tile;
    const { symbols } = this.manifest.layout;
    // Every symbol is shared on its own. So putting the one secret in the order of a file puts all U shares in it.
    const byRound = start % symbols === 0 && count % symbols === 0;
    const order = byRound ? { stride: symbols, roundStride: secretRows * symbols } : {};
    if (!this.shared) {
      const matrix = this.rows(secretRows, (this.manifest.fleet.relays.length + 1) * secretRows);
      const width = byRound ? symbols : stride;
      for (let column = 0; column < count; column += width) {
        copyRows(matrix, column * secretRows, width, buffer, column, stride, secretRows, width);
      }
      this.share(matrix, systemRandom);
      this.shared = true;
    }
    return { ...this.stretch((relay + 2) * secretRows, secretRows), ...order };
  }

  checks(relay: number): Stretch {
    return this.checkSymbols.of(relay);
  }

  wipe(): void {
    this.checkSymbols.wipe();
    this.noise?.wipe();
    this.buffer.fill(0);
  }

  private padded(columns: number): number {
    return Math.ceil(columns / this.padSource.granule) * this.padSource.granule;
  }

  private rows(first: number, count: number): Uint32Array {
    return this.buffer.subarray(first * this.tile.stride, (first + count) * this.tile.stride);
  }

  private stretch(first: number, count: number): Stretch {
    return { ...this.tile, symbols: this.rows(first, count) };
  }
}
