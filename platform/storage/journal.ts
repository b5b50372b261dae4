import { crc32 } from 'node:zlib';
import { HushsumError } from '../../scheme/error.js';
import { replaceFile, type Disk, type DiskFile } from './disk.js';

/** `kind` (1 to 65,535), `a` and `b` (32 bits each) mean what the journal's owner says. */
export interface JournalEntry {
  kind: number;
  a?: number;
  b?: number;
  body?: Uint8Array;
  /** The body's CRC-32, for a caller that has it already. */
  crc?: number;
}

export interface JournalRecord extends Required<JournalEntry> {
  offset: number;
  /** Where the next record starts. */
  end: number;
}

const VERSION = 1;
const FILE_MAGIC = Buffer.from('HUSHJRNL');
/** Magic, version, CRC-32 of both. */
const FILE_HEADER_BYTES = 16;
const RECORD_MAGIC = Buffer.from('\xf7rec', 'latin1');
/** Magic, header CRC, body CRC, body length, a, b (4 bytes each), synced size (6), kind (2). */
const RECORD_HEADER_BYTES = 32;
/** An empty record that only testifies to what was synced before it. */
const WITNESS = 0;
const EMPTY = new Uint8Array(0);
const SEARCH_BYTES = 1 << 20;
/** Below this, joining header and body costs less than a second system call. */
const SMALL_BODY_BYTES = 4096;

function fileHeader(): Buffer {
  const header = Buffer.alloc(FILE_HEADER_BYTES);
  FILE_MAGIC.copy(header);
  header.writeUInt32LE(VERSION, 8);
  header.writeUInt32LE(crc32(header.subarray(0, 12)), 12);
  return header;
}

/** Seeded with the offset, so that a record is valid only where it was written. */
function headerChecksum(header: Buffer, offset: number): number {
  return crc32(header.subarray(8, RECORD_HEADER_BYTES), offset % 2 ** 32);
}

function recordHeader({ kind, a = 0, b = 0, body = EMPTY, crc }: JournalEntry, offset: number, synced: number): Buffer {
  const header = Buffer.allocUnsafe(RECORD_HEADER_BYTES);
  header.set(RECORD_MAGIC);
  header.writeUInt32LE(crc ?? crc32(body), 8);
  header.writeUInt32LE(body.length, 12);
  header.writeUInt32LE(a, 16);
  header.writeUInt32LE(b, 20);
  header.writeUIntLE(synced, 24, 6);
  header.writeUInt16LE(kind, 30);
  header.writeUInt32LE(headerChecksum(header, offset), 4);
  return header;
}

function readHeader(file: DiskFile, offset: number): Buffer | null {
  const header = Buffer.allocUnsafe(RECORD_HEADER_BYTES);
  if (offset + RECORD_HEADER_BYTES > file.size || file.read(header, offset) < RECORD_HEADER_BYTES) return null;
  const sound = header.subarray(0, 4).equals(RECORD_MAGIC) && header.readUInt32LE(4) === headerChecksum(header, offset);
  return sound ? header : null;
}

function readRecord(file: DiskFile, offset: number, scratch?: Uint8Array): JournalRecord | null {
  const header = readHeader(file, offset);
  if (!header) return null;
  const length = header.readUInt32LE(12);
  const end = offset + RECORD_HEADER_BYTES + length;
  if (end > file.size) return null;
  const body = scratch && length <= scratch.length ? scratch.subarray(0, length) : Buffer.allocUnsafe(length);
  const crc = header.readUInt32LE(8);
  if (file.read(body, end - length) < length || crc32(body) !== crc) return null;
  return {
    kind: header.readUInt16LE(30),
    a: header.readUInt32LE(16),
    b: header.readUInt32LE(20),
    body,
    crc,
    offset,
    end,
  };
}

/** A power cut can spoil only what was not yet synced. A later record that saw `offset` synced proves real damage. */
function wasSynced(file: DiskFile, offset: number): boolean {
  for (let start = offset; start < file.size; start += SEARCH_BYTES) {
    const window = Buffer.alloc(Math.min(SEARCH_BYTES + RECORD_MAGIC.length, file.size - start));
    file.read(window, start);
    for (let at = window.indexOf(RECORD_MAGIC); at >= 0; at = window.indexOf(RECORD_MAGIC, at + 1)) {
      if ((readHeader(file, start + at)?.readUIntLE(24, 6) ?? 0) > offset) return true;
    }
  }
  return false;
}

function damaged(name: string, offset: number): HushsumError {
  return new HushsumError(
    `${name} is damaged at byte ${offset}, and not by a power cut. Check the disk, then follow "A damaged file" in docs/operations.md.`,
    'damaged',
  );
}

/** Yields the sound records and returns where they end. */
function* scan(file: DiskFile, name: string): Generator<JournalRecord, number> {
  const header = Buffer.alloc(FILE_HEADER_BYTES);
  file.read(header, 0);
  let end = 0;
  if (header.subarray(0, 8).equals(FILE_MAGIC) && header.readUInt32LE(12) === crc32(header.subarray(0, 12))) {
    const version = header.readUInt32LE(8);
    if (version !== VERSION) {
      throw new HushsumError(
        `${name} has format version ${version}, but this hushsum reads ${VERSION}. Upgrade hushsum.`,
        'newer-format',
      );
    }
    end = FILE_HEADER_BYTES;
    for (let record; (record = readRecord(file, end)); end = record.end) {
      if (record.kind !== WITNESS) yield record;
    }
  }
  if (wasSynced(file, end)) throw damaged(name, end);
  return end;
}

/** Reads a journal without changing it, even while its owner writes. A missing one is empty. */
export function* readJournal(disk: Disk, path: string): Generator<JournalRecord, void> {
  if (!disk.exists(path)) return;
  const file = disk.open(path, 'read');
  try {
    yield* scan(file, disk.describe(path));
  } finally {
    file.close();
  }
}

/** An append-only file of checksummed records. They are durable once the Disk is synced. */
export class Journal {
  private file: DiskFile;

  /** Creates the journal, or replays it through `visit`, drops a torn tail and makes the rest durable. */
  constructor(
    private readonly disk: Disk,
    private readonly path: string,
    visit: (record: JournalRecord) => void = () => undefined,
  ) {
    this.file = disk.open(path, 'create');
    try {
      if (this.file.size > 0) this.replay(visit);
      if (this.file.size === 0) this.file.write(fileHeader(), 0);
    } catch (error) {
      this.file.close();
      throw error;
    }
  }

  get size(): number {
    return this.file.size;
  }

  /** Records that end at or before this offset are durable. */
  get syncedSize(): number {
    return this.file.syncedSize;
  }

  /** Returns the record's offset. */
  append(entry: JournalEntry): number {
    const offset = this.file.size;
    const header = recordHeader(entry, offset, this.file.syncedSize);
    const body = entry.body ?? EMPTY;
    if (body.length <= SMALL_BODY_BYTES) {
      this.file.write(Buffer.concat([header, body]), offset);
    } else {
      this.file.write(header, offset);
      this.file.write(body, offset + RECORD_HEADER_BYTES);
    }
    return offset;
  }

  /** Notes what is synced by now, so that later damage to the last record is not mistaken for a torn write. */
  witness(): void {
    this.append({ kind: WITNESS });
  }

  /** The body lands in `scratch` if it fits there. */
  readAt(offset: number, scratch?: Uint8Array): JournalRecord {
    const record = readRecord(this.file, offset, scratch);
    if (!record) throw damaged(this.disk.describe(this.path), offset);
    return record;
  }

  /** Replaces the whole journal, atomically and durably. */
  rewrite(entries: JournalEntry[]): void {
    const parts: Uint8Array[] = [fileHeader()];
    let offset = FILE_HEADER_BYTES;
    for (const entry of [...entries, { kind: WITNESS }]) {
      const body = entry.body ?? EMPTY;
      parts.push(recordHeader(entry, offset, offset), body);
      offset += RECORD_HEADER_BYTES + body.length;
    }
    this.file.close();
    replaceFile(this.disk, this.path, Buffer.concat(parts));
    this.file = this.disk.open(this.path, 'write');
  }

  close(): void {
    this.file.close();
  }

  private replay(visit: (record: JournalRecord) => void): void {
    const records = scan(this.file, this.disk.describe(this.path));
    let step = records.next();
    for (; !step.done; step = records.next()) visit(step.value);
    if (step.value < this.file.size) this.file.truncate(step.value);
    this.disk.syncNow();
  }
}
