// What every version of a journal has in common: the file's header, and the checksummed record.
import { crc32 } from 'node:zlib';
import { HushsumError } from '../../scheme/error.js';
import type { DiskFile } from './disk.js';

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
  /** Where its body ends. */
  end: number;
}

/** Bytes that hold records. */
export type RecordSource = Pick<DiskFile, 'size' | 'read'>;

export const JOURNAL_VERSION = 2;
const FILE_MAGIC = Buffer.from('HUSHJRNL');
/** Magic, version, CRC-32 of both. */
export const FILE_HEADER_BYTES = 16;
export const RECORD_MAGIC = Buffer.from('\xf7rec', 'latin1');
/** Magic, header CRC, body CRC, body length, a, b (4 bytes each), synced size (6, in version 1 only), kind (2). */
const RECORD_HEADER_BYTES = 32;
const READ_AHEAD_BYTES = 1 << 14;
export const NO_BODY = new Uint8Array(0);

export function damaged(name: string, offset: number): HushsumError {
  return new HushsumError(
    `${name} is damaged at byte ${offset}, and not by a power cut. Check the disk, then follow "A damaged file" in docs/operations.md.`,
    'damaged',
  );
}

export function fileHeader(): Buffer {
  const header = Buffer.alloc(FILE_HEADER_BYTES);
  FILE_MAGIC.copy(header);
  header.writeUInt32LE(JOURNAL_VERSION, 8);
  header.writeUInt32LE(crc32(header.subarray(0, 12)), 12);
  return header;
}

/** A file with no sound header is refused, zeros included: it may once have held a promise. */
export function readVersion(file: DiskFile, name: string): number {
  const header = Buffer.alloc(FILE_HEADER_BYTES);
  const sound =
    file.read(header, 0) === FILE_HEADER_BYTES &&
    header.subarray(0, 8).equals(FILE_MAGIC) &&
    header.readUInt32LE(12) === crc32(header.subarray(0, 12));
  if (!sound) throw damaged(name, 0);
  const version = header.readUInt32LE(8);
  if (version === 1 || version === JOURNAL_VERSION) return version;
  throw new HushsumError(
    `${name} has format version ${version}, but this hushsum reads ${JOURNAL_VERSION}. Upgrade hushsum.`,
    'newer-format',
  );
}

/** Seeded with the offset, so that a record is valid only where it was written. */
function headerChecksum(header: Buffer, offset: number): number {
  return crc32(header.subarray(8, RECORD_HEADER_BYTES), offset % 2 ** 32);
}

export function recordHeader({ kind, a = 0, b = 0, body = NO_BODY, crc }: JournalEntry, offset: number): Buffer {
  const header = Buffer.allocUnsafe(RECORD_HEADER_BYTES).fill(0);
  header.set(RECORD_MAGIC);
  header.writeUInt32LE(crc ?? crc32(body), 8);
  header.writeUInt32LE(body.length, 12);
  header.writeUInt32LE(a, 16);
  header.writeUInt32LE(b, 20);
  header.writeUInt16LE(kind, 30);
  header.writeUInt32LE(headerChecksum(header, offset), 4);
  return header;
}

/** For a scan: serves small reads from one large one. */
export function readAhead(source: RecordSource): RecordSource {
  const { size } = source;
  const ahead = Buffer.allocUnsafe(Math.min(READ_AHEAD_BYTES, size));
  let [start, end] = [0, 0];
  return {
    size,
    read(target, position) {
      if (target.length > READ_AHEAD_BYTES / 4) return source.read(target, position);
      if (position < start || position + target.length > end)
        [start, end] = [position, position + source.read(ahead, position)];
      return ahead.copy(target, 0, position - start, Math.min(end, position + target.length) - start);
    },
  };
}

export function readRecordHeader(source: RecordSource, offset: number): Buffer | null {
  const header = Buffer.allocUnsafe(RECORD_HEADER_BYTES);
  if (offset + RECORD_HEADER_BYTES > source.size || source.read(header, offset) < RECORD_HEADER_BYTES) return null;
  const sound =
    header.readUInt32LE(0) === RECORD_MAGIC.readUInt32LE(0) &&
    header.readUInt32LE(4) === headerChecksum(header, offset);
  return sound ? header : null;
}

/** Null unless a whole and sound record lies at `offset`. Its body lands in `scratch` if it fits there. */
export function readRecord(source: RecordSource, offset: number, scratch?: Uint8Array): JournalRecord | null {
  const header = readRecordHeader(source, offset);
  if (!header) return null;
  const length = header.readUInt32LE(12);
  const end = offset + RECORD_HEADER_BYTES + length;
  if (end > source.size) return null;
  const body = scratch && length <= scratch.length ? scratch.subarray(0, length) : Buffer.allocUnsafe(length);
  const crc = header.readUInt32LE(8);
  if (source.read(body, end - length) < length || crc32(body) !== crc) return null;
  const [kind, a, b] = [header.readUInt16LE(30), header.readUInt32LE(16), header.readUInt32LE(20)];
  return { kind, a, b, body, crc, offset, end };
}
