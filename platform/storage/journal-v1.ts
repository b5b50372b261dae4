// Reads a journal of version 1: records end to end, each noting how much of the file was synced before it.
import type { Disk, DiskFile } from './disk.js';
import {
  damaged,
  FILE_HEADER_BYTES,
  readAhead,
  readRecord,
  readRecordHeader,
  RECORD_MAGIC,
  type JournalRecord,
} from './journal-record.js';

/** An empty record that only testifies to what was synced before it. */
const WITNESS = 0;
const SEARCH_BYTES = 1 << 20;

/** A later record that saw `offset` synced proves that what is wrong there is no torn write. */
function wasSynced(file: DiskFile, offset: number): boolean {
  for (let start = offset; start < file.size; start += SEARCH_BYTES) {
    const window = Buffer.alloc(Math.min(SEARCH_BYTES + RECORD_MAGIC.length, file.size - start));
    file.read(window, start);
    for (let at = window.indexOf(RECORD_MAGIC); at >= 0; at = window.indexOf(RECORD_MAGIC, at + 1)) {
      if ((readRecordHeader(file, start + at)?.readUIntLE(24, 6) ?? 0) > offset) return true;
    }
  }
  return false;
}

/** Whether something follows the last sound record. */
export function endsTorn(disk: Disk, path: string): boolean {
  const file = disk.open(path, 'read');
  try {
    let end = FILE_HEADER_BYTES;
    for (let record; (record = readRecord(file, end));) end = record.end;
    return end < file.size;
  } finally {
    file.close();
  }
}

/** The sound records, without a torn tail. */
export function* scanVersion1(file: DiskFile, name: string): Generator<JournalRecord, void> {
  let end = FILE_HEADER_BYTES;
  const source = readAhead(file);
  for (let record; (record = readRecord(source, end)); end = record.end) {
    if (record.kind !== WITNESS) yield record;
  }
  if (wasSynced(file, end)) throw damaged(name, end);
}
