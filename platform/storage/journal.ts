// An append-only file of checksummed records, which tells a write torn by a power cut (dropped) from damage (refused).
import type { Disk, DiskFile } from './disk.js';
import {
  JOURNAL_VERSION,
  NO_BODY,
  readVersion,
  recordHeader,
  type JournalEntry,
  type JournalRecord,
} from './journal-record.js';
import { Sectors, SectorWriter } from './journal-sectors.js';
import { scanVersion1 } from './journal-v1.js';

export type { JournalEntry, JournalRecord };

function withFile<T>(file: DiskFile, use: (file: DiskFile) => T): T {
  try {
    return use(file);
  } finally {
    file.close();
  }
}

/** 0 for a journal that is missing or was never written to. */
export function journalVersion(disk: Disk, path: string): number {
  if (!disk.exists(path)) return 0;
  return withFile(disk.open(path, 'read'), (file) => (file.size === 0 ? 0 : readVersion(file, disk.describe(path))));
}

/** No record that the journal holds at this instant ends above this offset, and every later one will. */
export function journalSize(disk: Disk, path: string): number {
  const current = journalVersion(disk, path) === JOURNAL_VERSION;
  return withFile(disk.open(path, 'read'), (file) => (current ? Sectors.load(file, disk.describe(path)) : file).size);
}

/**
 * Reads a journal without changing it, even while its owner writes. A missing one is empty. A body that fits in
 * `scratch` lands there, and is valid until the next record.
 */
export function* readJournal(disk: Disk, path: string, scratch?: Uint8Array): Generator<JournalRecord, void> {
  if (!disk.exists(path)) return;
  const name = disk.describe(path);
  const file = disk.open(path, 'read');
  try {
    if (file.size === 0) return;
    yield* readVersion(file, name) === 1 ? scanVersion1(file, name) : Sectors.load(file, name).records(name, scratch);
  } finally {
    file.close();
  }
}

/** Puts a whole journal at `path`, atomically. Its name is durable after the next sync, and all else on return. */
export function writeJournal(disk: Disk, path: string, entries: Iterable<JournalEntry>): void {
  const draft = `${path}.new`;
  withFile(disk.open(draft, 'create'), (file) => {
    const writer = SectorWriter.draft(file);
    for (const entry of entries) writer.add(recordHeader(entry, writer.size), entry.body ?? NO_BODY);
    writer.commit(true);
  });
  disk.syncNow();
  disk.rename(draft, path);
}

/** A journal that is no longer written to, open for reading single records. */
export class ClosedJournal {
  private readonly file: DiskFile;
  private readonly sectors: Sectors;
  private readonly name: string;

  constructor(disk: Disk, path: string) {
    this.name = disk.describe(path);
    this.file = disk.open(path, 'read');
    try {
      this.sectors = Sectors.load(this.file, this.name);
    } catch (error) {
      this.file.close();
      throw error;
    }
  }

  readAt(offset: number, scratch?: Uint8Array): JournalRecord {
    return this.sectors.recordAt(offset, this.name, scratch);
  }

  close(): void {
    this.file.close();
  }
}

/** A journal in its owner's hands. Records are durable once the Disk is synced. */
export class Journal {
  private file!: DiskFile;
  private writer!: SectorWriter;
  private readonly name: string;

  /**
   * Creates the journal, or replays it through `visit`, drops a torn tail and makes the rest durable.
   * One of version 1 is first rewritten, atomically, with the same records.
   */
  constructor(
    private readonly disk: Disk,
    private readonly path: string,
    visit: (record: JournalRecord) => void = () => undefined,
  ) {
    this.name = disk.describe(path);
    if (journalVersion(disk, path) !== JOURNAL_VERSION) {
      // A first pass, so that a damaged file is refused with nothing written beside it.
      for (const records = readJournal(disk, path); !records.next().done;);
      writeJournal(disk, path, readJournal(disk, path));
    }
    this.open(visit);
  }

  /** The bytes of its records. */
  get size(): number {
    return this.writer.size;
  }

  /** Records that end at or before this offset are durable. */
  get syncedSize(): number {
    return this.writer.syncedSize;
  }

  /** Returns the record's offset. */
  append(entry: JournalEntry): number {
    const offset = this.prepare(entry);
    this.writer.commit();
    return offset;
  }

  /** As `append` but quicker, for a part of something long: it is stored only once an `append` has followed. */
  prepare(entry: JournalEntry): number {
    const offset = this.writer.size;
    this.writer.add(recordHeader(entry, offset), entry.body ?? NO_BODY);
    return offset;
  }

  /** Notes what is synced by now, so that later damage to the last record is not mistaken for a torn write. */
  witness(): void {
    this.writer.commit();
  }

  /** The body lands in `scratch` if it fits there. */
  readAt(offset: number, scratch?: Uint8Array): JournalRecord {
    return this.writer.recordAt(offset, this.name, scratch);
  }

  /** Replaces the whole journal, atomically and durably. */
  rewrite(entries: Iterable<JournalEntry>): void {
    this.file.close();
    writeJournal(this.disk, this.path, entries);
    this.open();
  }

  close(): void {
    this.file.close();
  }

  private open(visit?: (record: JournalRecord) => void): void {
    // As `create`, so that the sync also covers a name that a killed predecessor gave the file.
    const file = (this.file = this.disk.open(this.path, 'create'));
    try {
      const sectors = Sectors.load(file, this.name);
      if (visit) for (const record of sectors.records(this.name)) visit(record);
      SectorWriter.dropTorn(file, sectors.tail);
      this.disk.syncNow();
      this.writer = new SectorWriter(file, sectors.tail);
      if (sectors.tail.synced < sectors.size) this.witness();
    } catch (error) {
      file.close();
      throw error;
    }
  }
}
