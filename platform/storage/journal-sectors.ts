// How a journal's bytes lie in its file, so that no write ever touches the only copy of something durable.
//
//   sector 0       the file's header, written once
//   sectors 1–3    three tails. Each says where the journal ends, and holds its last, unfilled sector
//   sectors 4–     the filled sectors, each written once
//
// A torn write may zero its whole sector. So appends go to a tail that is neither the durable one nor the one that a
// sync is writing, and a sector is written in its final place only when full. Most syncs then overwrite one sector and
// leave the file's size alone, which spares an SD card the file system's own bookkeeping.
import { crc32 } from 'node:zlib';
import { invariant } from '../../scheme/error.js';
import { SECTOR_BYTES, type DiskFile } from './disk.js';
import {
  damaged,
  FILE_HEADER_BYTES,
  fileHeader,
  readAhead,
  readRecord,
  type JournalRecord,
  type RecordSource,
} from './journal-record.js';

const TAILS = 3;
const FILLED_AT = (1 + TAILS) * SECTOR_BYTES;
/** A CRC-32 of the tail's bytes and then of the rest of this: serial, size, synced (6 bytes each), syncedCrc, 6 spare. */
const TAIL_HEADER_BYTES = 32;
const TAIL_ROOM = SECTOR_BYTES - TAIL_HEADER_BYTES;
const ZEROS = Buffer.alloc(SECTOR_BYTES);

/** Shared by every journal: the first four sectors are read, decoded and done with in one go. */
let head: Buffer | undefined;

interface Tail {
  place: number;
  /** Higher in every later tail. */
  serial: number;
  size: number;
  /** How much of the journal was durable when this was written. It tells a torn write from damage. */
  synced: number;
  /** The CRC-32 of the bytes of the tail that ended at `synced`. */
  syncedCrc: number;
  bytes: Buffer;
}

/** A tail that the writer must not overwrite. `writes` is the count of the file's writes once it was written. */
interface KeptTail {
  place: number;
  size: number;
  crc: number;
  writes: number;
}

function filledBytes(size: number): number {
  return size - (size % SECTOR_BYTES);
}

/** Where the next record starts. The last few bytes of a sector are skipped, as a tail has no room for them. */
function nextStart(end: number): number {
  return end % SECTOR_BYTES > TAIL_ROOM ? filledBytes(end) + SECTOR_BYTES : end;
}

function decodeTail(sector: Buffer, place: number): Tail | null {
  const size = sector.readUIntLE(10, 6);
  const bytes = sector.subarray(TAIL_HEADER_BYTES, TAIL_HEADER_BYTES + (size % SECTOR_BYTES));
  const checksum = crc32(sector.subarray(4, TAIL_HEADER_BYTES), crc32(bytes));
  if (bytes.length > TAIL_ROOM || sector.readUInt32LE(0) !== checksum) return null;
  const [serial, synced] = [sector.readUIntLE(4, 6), sector.readUIntLE(16, 6)];
  return { place, serial, size, synced, syncedCrc: sector.readUInt32LE(22), bytes: Buffer.from(bytes) };
}

/** A journal's records, end to end from offset 0, as one tail describes them. */
export class Sectors implements RecordSource {
  size: number;
  protected unfilled: Buffer;

  constructor(
    protected readonly file: DiskFile,
    readonly tail: Tail,
  ) {
    this.size = tail.size;
    this.unfilled = tail.bytes;
  }

  /** The newest state that reached the disk whole. Throws if something that was durable is missing from it. */
  static load(file: DiskFile, name: string): Sectors {
    const start = (head ??= Buffer.alloc(FILLED_AT));
    const found = file.read(start, 0);
    if (found < FILLED_AT) throw damaged(name, found);
    if (!start.subarray(FILE_HEADER_BYTES, SECTOR_BYTES).equals(ZEROS.subarray(FILE_HEADER_BYTES))) {
      throw damaged(name, FILE_HEADER_BYTES);
    }
    const tails = Array.from({ length: TAILS }, (_, place) => place)
      .flatMap((place) => decodeTail(start.subarray((1 + place) * SECTOR_BYTES), place) ?? [])
      .sort((a, b) => b.serial - a.serial);
    const promised = Math.max(...tails.map(({ synced }) => synced));
    for (const tail of tails.filter(({ size }) => size >= promised)) {
      const sectors = new Sectors(file, tail);
      if (filledBytes(tail.size) === filledBytes(tail.synced) || sectors.isWhole()) return sectors;
    }
    throw damaged(name, SECTOR_BYTES);
  }

  read(target: Uint8Array, position: number): number {
    const filled = filledBytes(this.size);
    const wanted = Math.max(0, Math.min(target.length, this.size - position));
    const stored = Math.max(0, Math.min(wanted, filled - position));
    if (stored > 0 && this.file.read(target.subarray(0, stored), FILLED_AT + position) < stored) return 0;
    const from = Math.max(0, position - filled);
    if (wanted > stored) this.unfilled.copy(target, stored, from, from + wanted - stored);
    return wanted;
  }

  /** A body lands in `scratch` if it fits there. */
  recordAt(offset: number, name: string, scratch?: Uint8Array): JournalRecord {
    const record = readRecord(this, offset, scratch);
    if (!record) throw damaged(name, FILLED_AT + offset);
    return record;
  }

  *records(name: string, scratch?: Uint8Array): Generator<JournalRecord, void> {
    const source = readAhead(this);
    for (let offset = 0; offset < source.size;) {
      const record = readRecord(source, offset, scratch);
      if (!record) throw damaged(name, FILLED_AT + offset);
      yield record;
      offset = nextStart(record.end);
    }
  }

  /** Whether the sectors that filled since the last sync arrived, with the durable bytes that moved into the first. */
  private isWhole(): boolean {
    const { synced, syncedCrc } = this.tail;
    const moved = Buffer.alloc(synced % SECTOR_BYTES);
    if (this.read(moved, filledBytes(synced)) < moved.length || crc32(moved) !== syncedCrc) return false;
    const source = readAhead(this);
    let offset = synced;
    for (let record; (record = readRecord(source, offset));) offset = nextStart(record.end);
    return offset === this.size;
  }
}

/** The owner's side: appends, and picks the tail that each may overwrite. */
export class SectorWriter extends Sectors {
  /** A tail's header, then the unfilled sector. */
  private readonly buffer = Buffer.alloc(TAIL_HEADER_BYTES + SECTOR_BYTES);
  private serial: number;
  /** Oldest first. */
  private kept: KeptTail[];

  /** Call it only while `tail` is durable, or the file is a draft. */
  constructor(file: DiskFile, tail: Tail) {
    super(file, tail);
    this.unfilled = this.buffer.subarray(TAIL_HEADER_BYTES);
    this.unfilled.set(tail.bytes);
    this.serial = tail.serial;
    this.kept = [{ place: tail.place, size: tail.size, crc: crc32(tail.bytes), writes: 0 }];
  }

  /** Lays out an empty file. It is no journal until `commit`. */
  static draft(file: DiskFile): SectorWriter {
    file.truncate(0);
    file.write(Buffer.concat([fileHeader()], FILLED_AT), 0);
    return new SectorWriter(file, { place: 0, serial: 0, size: 0, synced: 0, syncedCrc: 0, bytes: Buffer.alloc(0) });
  }

  /** Removes what a torn write left beyond `tail`, lest later appends make it look whole. */
  static dropTorn(file: DiskFile, { place, serial, size }: Tail): void {
    const sector = (head ??= Buffer.alloc(FILLED_AT)).subarray(0, SECTOR_BYTES);
    for (let other = 0; other < TAILS; other++) {
      if (other === place) continue;
      file.read(sector, (1 + other) * SECTOR_BYTES);
      if ((decodeTail(sector, other)?.serial ?? 0) > serial) file.write(ZEROS, (1 + other) * SECTOR_BYTES);
    }
    if (file.size > FILLED_AT + filledBytes(size)) file.truncate(FILLED_AT + filledBytes(size));
  }

  get syncedSize(): number {
    return this.lastWithin(this.file.syncedWrites).size;
  }

  /** Adds a record, which counts once `commit` has followed. */
  add(header: Uint8Array, body: Uint8Array): void {
    this.put(header);
    this.put(body);
    this.put(ZEROS.subarray(0, nextStart(this.size) - this.size));
  }

  /** A draft counts as `durable` throughout, as it gets its name only once it is. */
  commit(durable = false): void {
    const { file, buffer, size } = this;
    const synced = this.lastWithin(file.syncedWrites);
    const syncing = this.lastWithin(file.syncingWrites);
    this.kept = syncing === synced ? [synced] : [synced, syncing];
    let place = 0;
    while (this.kept.some((tail) => tail.place === place)) place++;
    const used = buffer.subarray(0, TAIL_HEADER_BYTES + (size % SECTOR_BYTES));
    used.writeUIntLE(++this.serial, 4, 6);
    used.writeUIntLE(size, 10, 6);
    const crc = crc32(used.subarray(TAIL_HEADER_BYTES));
    used.writeUIntLE(durable ? size : synced.size, 16, 6);
    used.writeUInt32LE(durable ? crc : synced.crc, 22);
    used.writeUInt32LE(crc32(used.subarray(4, TAIL_HEADER_BYTES), crc), 0);
    file.write(used, (1 + place) * SECTOR_BYTES);
    this.kept.push({ place, size, crc, writes: file.writes });
  }

  private lastWithin(writes: number): KeptTail {
    const tail = this.kept.findLast((each) => each.writes <= writes);
    invariant(tail, 'a journal keeps its durable tail');
    return tail;
  }

  private put(bytes: Uint8Array): void {
    while (bytes.length > 0) {
      const used = this.size % SECTOR_BYTES;
      const whole = used === 0 ? filledBytes(bytes.length) : 0;
      const part = bytes.subarray(0, whole || SECTOR_BYTES - used);
      if (whole) this.file.write(part, FILLED_AT + this.size);
      else {
        this.unfilled.set(part, used);
        if (used + part.length === SECTOR_BYTES) {
          this.file.write(this.unfilled, FILLED_AT + this.size - used);
        }
      }
      this.size += part.length;
      bytes = bytes.subarray(part.length);
    }
  }
}
