// The format of a key file, and the reading and erasing of one.
import { crc32 } from 'node:zlib';
import { bytesOf, CHUNK_SYMBOLS, chunkCount, chunkLength } from '../../protocol/wire/chunks.js';
import { lastRound, type DeviceKeys, type RelayKeys } from '../../protocol/batch/node-keys.js';
import { HushsumError, invariant } from '../../scheme/error.js';
import type { Disk, DiskFile } from '../storage/disk.js';
import { holdingOf, KEY_KINDS, type KeyKind } from './kinds.js';

/**
 * A key file holds `rows` vectors of `symbols` for each round, as the table in kinds.ts says.
 * After the header come the rounds, within a round the chunks, and within a chunk the rows. Rows are grouped into
 * blocks of at most CHUNK_SYMBOLS, and each block ends with a CRC-32. An erased block is zero, its CRC included.
 */
export interface KeyFileShape {
  batch: string;
  /** The owner's link identity, which binds the file to one node. */
  owner: string;
  firstRound: number;
  rounds: number;
  symbols: number;
  rows: number;
}

export interface KeyBlock {
  firstRow: number;
  rows: number;
  /** In the file. */
  offset: number;
  /** Without the CRC. */
  bytes: number;
}

export type KeyState = 'sound' | 'erased' | 'damaged';

type BlockUser = (symbols: Uint32Array, block: KeyBlock) => void;

export const KEY_HEADER_BYTES = 44;
const VERSION = 1;
const MAGIC = 'HUSHKEYS';
const CRC_BYTES = 4;
const ERASE_STEP_BYTES = 1 << 18;

export function keyFileShape(keys: DeviceKeys | RelayKeys, kind: KeyKind): KeyFileShape {
  const { batch, firstRound, rounds } = keys;
  const size = KEY_KINDS[kind].size(holdingOf(keys));
  invariant(size, `a ${keys.role} of this batch holds ${kind}`);
  return { batch, owner: keys.parent.identity, firstRound, rounds, ...size };
}

export function keyFileHeader(shape: KeyFileShape): Buffer {
  const header = Buffer.alloc(KEY_HEADER_BYTES);
  header.write(MAGIC);
  header.writeUInt32LE(VERSION, 8);
  header.write(shape.batch, 12, 'hex');
  [crc32(shape.owner), shape.firstRound, shape.rounds, shape.symbols, shape.rows].forEach((value, index) =>
    header.writeUInt32LE(value, 20 + 4 * index),
  );
  header.writeUInt32LE(crc32(header.subarray(0, 40)), 40);
  return header;
}

/** A block's CRC starts from the header's CRC plus the block's offset, so a block is valid in one place of one file. */
export function blockChecksum(header: Buffer, offset: number, bytes: Uint8Array): number {
  return crc32(bytes, (header.readUInt32LE(40) + offset) % 2 ** 32);
}

function rowsPerBlock(length: number): number {
  return Math.floor(CHUNK_SYMBOLS / length);
}

function chunkBytes(rows: number, length: number): number {
  return 4 * rows * length + CRC_BYTES * Math.ceil(rows / rowsPerBlock(length));
}

export function roundBytes({ symbols, rows }: Pick<KeyFileShape, 'symbols' | 'rows'>): number {
  const last = chunkCount(symbols) - 1;
  return last * chunkBytes(rows, CHUNK_SYMBOLS) + chunkBytes(rows, chunkLength(symbols, last));
}

export function keyFileBytes(shape: Pick<KeyFileShape, 'symbols' | 'rows' | 'rounds'>): number {
  return KEY_HEADER_BYTES + shape.rounds * roundBytes(shape);
}

function roundOffset(shape: KeyFileShape, round: number): number {
  return KEY_HEADER_BYTES + (round - shape.firstRound) * roundBytes(shape);
}

/** The blocks of one chunk of one round, in file order. */
export function keyBlocks(shape: KeyFileShape, round: number, chunk: number): KeyBlock[] {
  const length = chunkLength(shape.symbols, chunk);
  const blocks: KeyBlock[] = [];
  let offset = roundOffset(shape, round) + chunk * chunkBytes(shape.rows, CHUNK_SYMBOLS);
  for (let firstRow = 0; firstRow < shape.rows; firstRow += rowsPerBlock(length)) {
    const rows = Math.min(rowsPerBlock(length), shape.rows - firstRow);
    blocks.push({ firstRow, rows, offset, bytes: 4 * rows * length });
    offset += 4 * rows * length + CRC_BYTES;
  }
  return blocks;
}

/** One round's keys cannot be used. Other rounds may be sound. */
export class UnusableKeyError extends HushsumError {
  constructor(
    readonly state: 'erased' | 'damaged',
    name: string,
    round: number,
  ) {
    super(
      state === 'erased'
        ? `The keys for round ${round} in ${name} are already spent, or a power cut zeroed them.`
        : `${name} is damaged: the keys for round ${round} do not match their checksum. Check the disk, and deal a new batch if more rounds are hit.`,
      state === 'erased' ? 'keys-spent' : 'damaged',
    );
  }
}

/** Shared by every file: blocks are read one at a time, and wiped after use. */
let scratch: Uint32Array | undefined;

export class KeyFile {
  /** The path, as the user would type it. */
  readonly name: string;
  private readonly file: DiskFile;
  private readonly header: Buffer;

  constructor(
    disk: Disk,
    path: string,
    readonly shape: KeyFileShape,
    mode: 'read' | 'write',
  ) {
    this.name = disk.describe(path);
    this.header = keyFileHeader(shape);
    this.file = disk.open(path, mode);
    const fault = this.headerFault(disk.exists('state'));
    if (fault !== null) {
      this.file.close();
      throw new HushsumError(`${this.name} ${fault}`, 'damaged');
    }
  }

  /**
   * Shows `use` each block of a chunk as `block.rows` rows, valid only during the call.
   * Throws UnusableKeyError at the first block that is erased or damaged.
   */
  read(round: number, chunk: number, use: BlockUser): void {
    const state = this.readBlocks(round, chunk, use);
    if (state !== 'sound') throw new UnusableKeyError(state, this.name, round);
  }

  /** A copy of a whole round of a file of one row. The caller wipes it. Throws as `read` does. */
  readRow(round: number): Uint32Array {
    invariant(this.shape.rows === 1, `${this.name} has one row`);
    const row = new Uint32Array(this.shape.symbols);
    for (let chunk = 0; chunk < chunkCount(row.length); chunk++) {
      this.read(round, chunk, (symbols) => row.set(symbols, chunk * CHUNK_SYMBOLS));
    }
    return row;
  }

  /** Reads every block of a round. */
  check(round: number): KeyState {
    for (let chunk = 0; chunk < chunkCount(this.shape.symbols); chunk++) {
      const state = this.readBlocks(round, chunk, () => undefined);
      if (state !== 'sound') return state;
    }
    return 'sound';
  }

  /** Overwrites those of the rounds `from` to `to` that the file holds. */
  erase(from: number, to: number): void {
    const start = roundOffset(this.shape, Math.max(from, this.shape.firstRound));
    const end = roundOffset(this.shape, Math.min(to, lastRound(this.shape)) + 1);
    if (start >= end) return;
    const zeros = Buffer.alloc(Math.min(ERASE_STEP_BYTES, end - start));
    for (let at = start; at < end; at += zeros.length) this.file.write(zeros.subarray(0, end - at), at);
  }

  close(): void {
    this.file.close();
  }

  private readBlocks(round: number, chunk: number, use: BlockUser): KeyState {
    if (round < this.shape.firstRound || round > lastRound(this.shape)) {
      throw new RangeError(`expected a round of batch ${this.shape.batch}, got ${round}`);
    }
    scratch ??= new Uint32Array(CHUNK_SYMBOLS + 1);
    for (const block of keyBlocks(this.shape, round, chunk)) {
      const stored = scratch.subarray(0, block.bytes / 4 + 1);
      const symbols = stored.subarray(0, -1);
      try {
        if (this.file.read(bytesOf(stored), block.offset) < stored.byteLength) return 'damaged';
        const checksum = stored[symbols.length];
        // Erasure is tested first: a zero pad whose CRC happened to be zero would send a reading in the clear.
        if (checksum === 0 && symbols.every((symbol) => symbol === 0)) return 'erased';
        if (checksum !== blockChecksum(this.header, block.offset, bytesOf(symbols))) return 'damaged';
        use(symbols, block);
      } finally {
        stored.fill(0);
      }
    }
    return 'sound';
  }

  private headerFault(hasRun: boolean): string | null {
    const found = Buffer.alloc(KEY_HEADER_BYTES);
    this.file.read(found, 0);
    const cure = 'Copy it again if this node has never run; otherwise deal a new batch.';
    const expected = keyFileBytes(this.shape);
    // A power cut while an early round is erased may zero the sector that the header shares with it. Nothing rests on
    // the header alone: node.json repeats it, and no block passes its checksum in another file.
    if (hasRun && this.file.size === expected && found.every((byte) => byte === 0)) return null;
    if (found.toString('latin1', 0, 8) !== MAGIC || found.readUInt32LE(40) !== crc32(found.subarray(0, 40))) {
      return `is damaged: its header does not match its checksum. ${cure}`;
    }
    const version = found.readUInt32LE(8);
    if (version !== VERSION)
      return `has format version ${version}, but this hushsum reads ${VERSION}. Upgrade hushsum.`;
    if (!found.equals(this.header)) return `belongs to another node or batch. Copy each node's folder whole.`;
    return this.file.size === expected ? null : `is damaged: it has ${this.file.size} bytes, not ${expected}. ${cure}`;
  }
}
