// Deals pads and shares a tile at a time, so memory does not grow with the rounds, the vector or the fleet.
import type { Disk } from '../../platform/storage/disk.js';
import { keyFileHeader, type KeyFileShape } from '../../platform/keys/key-file.js';
import { clusterSizes, deviceCount } from '../../protocol/fleet/fleet.js';
import type { Manifest } from '../../protocol/batch/manifest.js';
import { linkIdentity, nodeFolder } from '../../protocol/wire/names.js';
import { batchFiles } from '../../protocol/batch/node-keys.js';
import { quote } from '../../protocol/text/wording.js';
import { padSourceFor } from '../../scheme/designs/design.js';
import { HushsumError } from '../../scheme/error.js';
import { randomSymbols, systemRandom } from '../../scheme/field/random.js';
import { shamirSharer } from '../../scheme/designs/sharing.js';
import { TileWriter, type Tile } from './tile-writer.js';

/** 64 MiB of keys in memory. Every file is opened once per tile, so a smaller tile makes large fleets slow. */
const TILE_SYMBOLS = 1 << 24;

/** Wider tiles gain nothing, and would make a small fleet take the whole 64 MiB. */
const MAX_TILE_COLUMNS = 1 << 16;

/** Opens a file in a node's folder, or with '' at the top of the output. */
export type OpenFile = (folder: string, ...rest: Parameters<Disk['open']>) => ReturnType<Disk['open']>;

/** Whole rounds where they fit, since a block that spans tiles costs extra writes. */
function tileColumns(budget: number, symbols: number, granule: number): number {
  const unit = budget >= symbols * granule ? symbols * granule : granule;
  return Math.max(1, Math.floor(budget / unit)) * unit;
}

/**
 * Writes every pads.bin and shares.bin, with one file open at a time, and yields how many symbols each write covered.
 * The source keys exist only in one buffer, which is wiped however this ends.
 */
export function* writeKeyFiles(
  manifest: Manifest,
  batch: string,
  open: OpenFile,
  tileSymbols = TILE_SYMBOLS,
): Generator<number> {
  const { fleet, design, prime, firstRound, rounds } = manifest;
  const { symbols } = manifest.layout;
  const [n, U, R] = [deviceCount(fleet), fleet.relays.length, design.sourceKeyRate];
  const padSource = padSourceFor({ clusters: clusterSizes(fleet), collusion: fleet.collusion }, design, prime);
  const share = fleet.recovery ? shamirSharer(U, fleet.threshold, prime) : null;
  const paths = batchFiles(batch);
  const shapeOf = (rows: number, owner = ''): KeyFileShape => ({ batch, owner, firstRound, rounds, symbols, rows });

  // The secret rows (N, then with recovery K_1 … K_U) come first. The rest holds the pads, and after them the shares.
  const secretRows = share ? R + U : R;
  const height = secretRows + Math.max(n, share ? U * secretRows : 0);
  const total = rounds * symbols;
  const padded = (columns: number): number => Math.ceil(columns / padSource.granule) * padSource.granule;
  const columns = tileColumns(Math.min(tileSymbols / height, MAX_TILE_COLUMNS), symbols, padSource.granule);
  const buffer = new Uint32Array(height * padded(Math.min(columns, total)));

  function* writeTile(tile: Tile, padWriter: TileWriter, shareWriter: TileWriter | null): Generator<number> {
    const rowsAt = (first: number, count: number): Uint32Array =>
      buffer.subarray(first * tile.stride, (first + count) * tile.stride);
    const write = (role: 'device' | 'relay', name: string, writer: TileWriter, firstRow: number): number => {
      const [path, rows] = writer === padWriter ? [paths.pads, 1] : [paths.shares, secretRows];
      const header = keyFileHeader(shapeOf(rows, linkIdentity(role, name, batch)));
      const file = open(nodeFolder(role, name), path, tile.start === 0 ? 'create' : 'write');
      try {
        if (tile.start === 0) {
          if (file.size > 0) throw sharedFolder(role, name);
          file.write(header, 0);
        }
        writer.write(file, header, rowsAt(firstRow, rows));
      } finally {
        file.close();
      }
      return rows * tile.count;
    };

    // The K_u are drawn as freely as N. If they summed to zero, the server could cancel them with a late sum.
    randomSymbols(rowsAt(0, secretRows), prime, systemRandom);
    padSource.expand(rowsAt(0, R), tile.stride, rowsAt(secretRows, n));
    let row = secretRows;
    for (const relay of fleet.relays) for (const name of relay.devices) yield write('device', name, padWriter, row++);

    if (!share || !shareWriter) return;
    share(rowsAt(0, (U + 1) * secretRows), systemRandom);
    for (const [u, { name }] of fleet.relays.entries()) {
      yield write('relay', name, padWriter, R + u);
      yield write('relay', name, shareWriter, (u + 1) * secretRows);
    }
  }

  for (let start = 0; start < total; start += columns) {
    const count = Math.min(columns, total - start);
    // Only the last tile can end inside an element of an extension field. The element's other symbols are dropped.
    const tile = { start, count, stride: padded(count) };
    const padWriter = new TileWriter(shapeOf(1), tile);
    const shareWriter = share && new TileWriter(shapeOf(secretRows), tile);
    try {
      yield* writeTile(tile, padWriter, shareWriter);
    } finally {
      buffer.fill(0);
      padWriter.wipe();
      shareWriter?.wipe();
    }
  }
}

/** The sum of what `writeKeyFiles` yields. */
export function keySymbols({ fleet, design, rounds, layout }: Manifest): number {
  const U = fleet.relays.length;
  return rounds * layout.symbols * (deviceCount(fleet) + (fleet.recovery ? U * (1 + design.sourceKeyRate + U) : 0));
}

function sharedFolder(role: string, name: string): HushsumError {
  return new HushsumError(
    `The ${role} ${quote(name)} would share its folder with another, as this disk does not tell their names apart. Rename one of them.`,
    'disk',
  );
}
