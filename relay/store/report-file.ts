// The masked reports of one round, from their acceptance until the seal. They lie outside the journal, which never
// overwrites, because they must be erased. The files are reused, so a round makes and deletes none.
import { crc32 } from 'node:zlib';
import { SECTOR_BYTES, type Disk, type DiskFile } from '../../platform/storage/disk.js';
import { damaged } from '../../platform/storage/journal-record.js';
import { CHUNK_SYMBOLS } from '../../protocol/wire/chunks.js';

export interface StoredChunk {
  round: number;
  /** The device's place in the cluster. */
  device: number;
  chunk: number;
  symbols: Uint8Array;
  /** The CRC-32 of `symbols`. */
  crc: number;
}

/** No symbol has this value, so no report can pass for a record. The format's version is the journal's. */
const MAGIC = 0xffff_ffff;
/** Magic, header CRC, body CRC, round, device, chunk, length, and how many records were durable: 4 bytes each. */
const HEADER_BYTES = 32;
/** Below this, joining header and body costs less than a second system call. */
const SMALL_BODY_BYTES = 4096;
/** A longer file is deleted, which is quicker than overwriting it. */
const REUSED_BYTES = 256 * 1024;
const FILE_NAME = /^intake-(\d+)\.bin$/;

export function reportFilePath(number: number): string {
  return `state/intake-${number}.bin`;
}

export function storedReportFiles(disk: Disk): number[] {
  return disk
    .list('state')
    .flatMap((name) => FILE_NAME.exec(name)?.[1] ?? [])
    .map(Number);
}

function nextSector(offset: number): number {
  return Math.ceil(offset / SECTOR_BYTES) * SECTOR_BYTES;
}

function chunkAt(file: DiskFile, offset: number, buffer: Uint8Array): (StoredChunk & { durable: number }) | null {
  const header = Buffer.allocUnsafe(HEADER_BYTES);
  const word = (index: number): number => header.readUInt32LE(4 * index);
  if (file.read(header, offset) < HEADER_BYTES || word(0) !== MAGIC) return null;
  if (word(1) !== crc32(header.subarray(8), offset % 2 ** 32)) return null;
  const symbols = buffer.subarray(0, word(6));
  if (file.read(symbols, offset + HEADER_BYTES) < word(6) || crc32(symbols) !== word(2)) return null;
  return { crc: word(2), round: word(3), device: word(4), chunk: word(5), durable: word(7), symbols };
}

/**
 * Every sound chunk in a file, of whatever round, each valid until the next. After a torn one the scan goes on at the
 * next sector, where each sync's successor begins. Throws if a chunk of a round in `promised` is lost that was durable.
 */
export function* readReportFile(
  disk: Disk,
  number: number,
  promised: (round: number) => boolean = () => false,
): Generator<StoredChunk & { offset: number }, void> {
  const path = reportFilePath(number);
  const file = disk.open(path, 'read');
  const buffer = new Uint8Array(Math.min(file.size, 4 * CHUNK_SYMBOLS));
  const found = new Map<number, number>();
  try {
    for (let offset = 0; offset < file.size;) {
      const stored = chunkAt(file, offset, buffer);
      if (!stored) {
        offset = nextSector(offset + 1);
        continue;
      }
      const before = found.get(stored.round) ?? 0;
      if (stored.durable > before && promised(stored.round)) throw damaged(disk.describe(path), offset);
      found.set(stored.round, before + 1);
      yield { ...stored, offset };
      offset += HEADER_BYTES + stored.symbols.length;
    }
  } finally {
    file.close();
  }
}

/** Overwrites or deletes all that a file holds. */
export function eraseReportFile(disk: Disk, number: number): void {
  const path = reportFilePath(number);
  if (!disk.exists(path)) return;
  const file = disk.open(path, 'write');
  try {
    if (file.size > REUSED_BYTES) return disk.remove(path);
    const held = Buffer.alloc(file.size);
    file.read(held, 0);
    const used = held.findLastIndex((byte) => byte !== 0) + 1;
    if (used > 0) file.write(held.fill(0).subarray(0, used), 0);
  } finally {
    file.close();
  }
}

export class ReportFile {
  private opened?: DiskFile;
  private end = 0;
  /** For each record, the count of the file's writes once it was written. */
  private readonly writes: number[] = [];
  private durable = 0;

  /** `resumed` says that the file holds chunks of this round. Otherwise it must be erased or missing. */
  constructor(
    private readonly disk: Disk,
    private readonly number: number,
    private readonly round: number,
    private readonly resumed = false,
  ) {}

  /** Shows what an earlier run stored, and makes it durable. Call it once, before any `append`. */
  replay(visit: (chunk: StoredChunk, offset: number) => void): void {
    if (!this.resumed) return;
    for (const stored of readReportFile(this.disk, this.number, (round) => round === this.round)) {
      if (stored.round !== this.round) continue;
      this.writes.push(0);
      visit(stored, stored.offset);
    }
    this.end = this.file.size;
    this.disk.syncNow();
  }

  /** Returns the chunk's offset. */
  append({ device, chunk, symbols, crc }: Omit<StoredChunk, 'round'>): number {
    const { file, writes } = this;
    // A torn write may zero its whole sector, so one that a sync has covered takes nothing more.
    const offset = file.syncingWrites >= file.writes ? nextSector(this.end) : this.end;
    while ((writes[this.durable] ?? Infinity) <= file.syncedWrites) this.durable++;
    const header = Buffer.allocUnsafe(HEADER_BYTES);
    const words = [MAGIC, 0, crc, this.round, device, chunk, symbols.length, this.durable];
    words.forEach((word, index) => header.writeUInt32LE(word, 4 * index));
    header.writeUInt32LE(crc32(header.subarray(8), offset % 2 ** 32), 4);
    if (symbols.length <= SMALL_BODY_BYTES) {
      file.write(Buffer.concat([header, symbols]), offset);
    } else {
      file.write(header, offset);
      file.write(symbols, offset + HEADER_BYTES);
    }
    writes.push(file.writes);
    this.end = offset + HEADER_BYTES + symbols.length;
    return offset;
  }

  /** Its symbols land in `buffer`. */
  readAt(offset: number, buffer: Uint8Array): StoredChunk {
    const stored = chunkAt(this.file, offset, buffer);
    if (!stored) throw damaged(this.disk.describe(reportFilePath(this.number)), offset);
    return stored;
  }

  close(): void {
    this.opened?.close();
  }

  /** Opening a file costs a sync of it, and creating one a sync of its folder too, so both wait for the need. */
  private get file(): DiskFile {
    const path = reportFilePath(this.number);
    return (this.opened ??= this.disk.open(path, this.disk.exists(path) && !this.resumed ? 'write' : 'create'));
  }
}
