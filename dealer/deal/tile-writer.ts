// A key file is a matrix of `rows` by rounds × symbols, stored block by block. A tile is a run of its columns.
import type { DiskFile } from '../../platform/storage/disk.js';
import { blockChecksum, keyBlocks, type KeyBlock, type KeyFileShape } from '../../platform/keys/key-file.js';
import type { Stretch } from '../../platform/keys/kinds.js';
import { bytesOf, CHUNK_SYMBOLS, chunkLength } from '../../protocol/wire/chunks.js';
import { copyRows } from '../../scheme/kernels/copy-rows.js';
import { copyWithCrc } from './short-crc.js';

/** The part of one block that a tile covers. */
interface Piece {
  block: KeyBlock;
  /** Symbols in each of the block's rows. */
  length: number;
  /** The piece is `count` symbols of each row, from `from` in the block and from `column` in the tile's first row. */
  from: number;
  column: number;
  count: number;
}

/** Whole blocks are gathered into writes of up to 256 KiB, which still fit the processor's cache. */
const GATHER_SYMBOLS = 1 << 16;

/** Up to this many symbols, `copyWithCrc` beats zlib. */
const SHORT_BLOCK = 128;

const NO_BYTES = new Uint8Array(0);

function piecesOf(shape: KeyFileShape, tile: Stretch): Piece[] {
  const pieces: Piece[] = [];
  for (let column = 0; column < tile.count;) {
    const round = shape.firstRound + Math.floor((tile.start + column) / shape.symbols);
    const symbol = (tile.start + column) % shape.symbols;
    const chunk = Math.floor(symbol / CHUNK_SYMBOLS);
    const length = chunkLength(shape.symbols, chunk);
    const from = symbol % CHUNK_SYMBOLS;
    const count = Math.min(length - from, tile.count - column);
    const at = tile.roundStride ? ((column - symbol) / shape.symbols) * tile.roundStride + symbol : column;
    for (const block of keyBlocks(shape, round, chunk)) pieces.push({ block, length, from, column: at, count });
    column += count;
  }
  return pieces;
}

/** Writes tiles into the files of one batch. Files of one geometry in a row share the work of finding the blocks. */
export class TileWriter {
  private geometry = '';
  private pieces: Piece[] = [];
  private stride = 0;
  private readonly gathered = new Uint32Array(GATHER_SYMBOLS);

  /** The file must already hold the tiles before this one. */
  write(file: DiskFile, shape: KeyFileShape, header: Buffer, tile: Stretch): void {
    const geometry = `${shape.symbols} ${shape.rows} ${tile.start} ${tile.count} ${tile.roundStride}`;
    if (geometry !== this.geometry) [this.geometry, this.pieces] = [geometry, piecesOf(shape, tile)];
    this.stride = tile.stride;
    const rows = tile.symbols;
    // What `blockChecksum` starts from at offset 0.
    const seed = blockChecksum(header, 0, NO_BYTES) | 0;
    const { pieces, gathered } = this;
    const short = shape.rows === 1 && shape.symbols <= SHORT_BLOCK;
    for (let index = 0; index < pieces.length;) {
      const first = pieces[index]!;
      if (first.count < first.length) {
        this.writePart(file, header, rows, pieces[index++]!);
        continue;
      }
      let filled = 0;
      for (; index < pieces.length; index++) {
        const { block, length, column, count } = pieces[index]!;
        const end = filled + block.rows * count;
        if (count < length || end >= GATHER_SYMBOLS) break;
        if (short) {
          copyWithCrc(gathered, filled, rows, column, count, (seed + block.offset) | 0);
        } else {
          copyRows(
            gathered,
            filled,
            count,
            rows,
            block.firstRow * tile.stride + column,
            tile.stride,
            block.rows,
            count,
          );
          gathered[end] = blockChecksum(header, block.offset, bytesOf(gathered.subarray(filled, end)));
        }
        filled = end + 1;
      }
      file.write(bytesOf(gathered.subarray(0, filled)), first.block.offset);
    }
  }

  wipe(): void {
    this.gathered.fill(0);
  }

  /** A block that spans tiles is written in parts, and read back for its checksum after the last. */
  private writePart(file: DiskFile, header: Buffer, rows: Uint32Array, piece: Piece): void {
    const { block, length, from, column, count } = piece;
    for (let row = 0; row < block.rows; row++) {
      const at = (block.firstRow + row) * this.stride + column;
      file.write(bytesOf(rows.subarray(at, at + count)), block.offset + 4 * (row * length + from));
    }
    if (from + count < length) return;
    const stored = new Uint8Array(this.gathered.buffer, 0, block.bytes);
    const found = file.read(stored, block.offset);
    if (found !== block.bytes) throw new Error(`expected to read back ${block.bytes} bytes, got ${found}`);
    file.write(bytesOf(Uint32Array.of(blockChecksum(header, block.offset, stored))), block.offset + block.bytes);
  }
}
