// The simulator's disk: a node's folder in memory, which a power cut treats as badly as `Disk` allows.
import type { Disk, DiskFile } from '../platform/storage/disk.js';
import { HushsumError } from '../scheme/error.js';
import type { Chance } from './chance.js';
import { MemoryFile } from './memory-file.js';

/** The machine that a disk sits in. */
export interface DiskHost {
  /** Calls `finish` when a sync would have ended. */
  awaitSync(finish: () => void): void;
  /** Called before every change, and before and after every sync takes effect. It may cut the power and throw. */
  step(): void;
}

export class DiskFullError extends HushsumError {
  override readonly code = 'disk-full';
}

/** A creation, rename or removal. Its parts happen together or not at all. */
interface Relink {
  serial: number;
  parts: { path: string; before?: MemoryFile; after?: MemoryFile }[];
}

interface Handle extends DiskFile {
  syncingWrites: number;
  syncedWrites: number;
}

const PLAIN_HOST: DiskHost = { awaitSync: (finish) => queueMicrotask(finish), step: () => undefined };
/** How much of what was not synced outlives a power cut. The extremes are the likeliest on real flash. */
const SURVIVALS = [0, 0, 0.5, 0.5, 0.9, 1];

/** A node's folder in memory. It keeps no promise but those of `Disk`, and a power cut breaks all others. */
export class MemoryDisk implements Disk {
  host = PLAIN_HOST;
  capacityBytes = Infinity;
  /** Moves whenever what is durable may have changed. */
  generation = 0;
  private readonly files = new Map<string, MemoryFile>();
  private relinks: Relink[] = [];
  /** What this process has touched since its last sync. A sync covers nothing else. */
  private touched = new Map<Handle, MemoryFile>();
  private namesTouched = false;
  private syncing?: () => void;
  private serial = 0;

  constructor(private readonly name = 'memory') {}

  get usedBytes(): number {
    return this.bytesUnder('');
  }

  bytesUnder(folder: string): number {
    return this.under(folder).reduce((sum, path) => sum + this.files.get(path)!.size, 0);
  }

  describe(path: string): string {
    return path === '' ? this.name : `${this.name}/${path}`;
  }

  exists(path: string): boolean {
    return path === '' || this.files.has(path) || this.under(path).length > 0;
  }

  freeBytes(): number {
    return this.capacityBytes - this.usedBytes;
  }

  list(folder: string): string[] {
    const skip = folder === '' ? 0 : folder.length + 1;
    return [...new Set(this.under(folder).map((path) => path.slice(skip).split('/')[0]!))].sort();
  }

  open(path: string, mode: 'read' | 'write' | 'create'): DiskFile {
    if (!this.files.has(path)) {
      if (mode !== 'create') throw this.missing(path);
      this.relink([{ path, after: new MemoryFile() }]);
    }
    const file = this.files.get(path)!;
    const handle = new MemoryDisk.Handle(this, path, file, mode !== 'read');
    if (mode !== 'read') this.touched.set(handle, file);
    if (mode === 'create') this.namesTouched = true;
    return handle;
  }

  rename(from: string, to: string): void {
    const paths = this.files.has(from) ? [from] : this.under(from);
    if (paths.length === 0) throw this.missing(from);
    this.relink(
      paths.flatMap((path) => [{ path: to + path.slice(from.length), after: this.files.get(path) }, { path }]),
    );
  }

  remove(path: string): void {
    for (const each of this.files.has(path) ? [path] : this.under(path)) this.relink([{ path: each }]);
  }

  abandon(path: string): void {
    for (const [handle, file] of this.touched) if (file === this.files.get(path)) this.touched.delete(handle);
  }

  sync(done: (error?: Error) => void): void {
    if (this.syncing) throw new Error('expected one sync at a time');
    const settle = (this.syncing = this.beginSync());
    this.host.awaitSync(() => {
      if (this.syncing !== settle) return;
      this.host.step();
      this.syncing = undefined;
      settle();
      this.host.step();
      done();
    });
  }

  syncNow(): void {
    this.host.step();
    this.syncing?.();
    this.beginSync()();
    this.host.step();
  }

  /** The process dies. What it did not sync stays visible, and a later power cut may still take it. */
  kill(): void {
    this.syncing = undefined;
    this.touched = new Map();
    this.namesTouched = false;
  }

  /**
   * Keeps an arbitrary subset of the unsynced writes, creations, renames and removals, and tears some writes.
   * Only a cut that strikes while the disk is at work can zero a sector.
   */
  powerCut(chance: Chance, midWrite = true): void {
    this.kill();
    this.generation++;
    const survival = chance.pick(SURVIVALS);
    const relinks = this.relinks.splice(0);
    for (const { parts } of relinks.toReversed()) for (const { path, before } of parts) this.link(path, before);
    for (const { parts } of relinks) {
      if (chance.happens(survival)) for (const { path, after } of parts) this.link(path, after);
    }
    for (const file of new Set(this.files.values())) file.powerCut(chance, survival, midWrite);
  }

  /** A file as it reads now. Valid until its next change. */
  visibleBytes(path: string): Buffer | undefined {
    return this.files.get(path)?.bytes;
  }

  /** A file as the worst power cut would leave it. Valid until its next change. */
  durableBytes(path: string): Buffer | undefined {
    for (const { parts } of this.relinks) {
      const part = parts.find((each) => each.path === path);
      if (part) return part.before?.durableBytes;
    }
    return this.files.get(path)?.durableBytes;
  }

  /** A new disk with these files, or all, as the worst power cut would leave them. */
  durableCopy(paths?: string[]): MemoryDisk {
    return this.durableFiles(paths ?? this.everyPath(), (bytes) => Buffer.from(bytes));
  }

  /** The same for the paths that start with `prefix`, without copying. Only for reading, and until the next change. */
  durableView(prefix: string): MemoryDisk {
    return this.durableFiles(
      this.everyPath().filter((path) => path.startsWith(prefix)),
      (bytes) => bytes,
    );
  }

  /** Copies every file of `source` here, durably and at once, as an operator does who installs keys. */
  install(source: MemoryDisk): void {
    this.generation++;
    for (const [path, file] of source.files) this.files.set(path, new MemoryFile(Buffer.from(file.bytes)));
  }

  private everyPath(): string[] {
    return [...new Set([...this.files.keys(), ...this.relinks.flatMap(({ parts }) => parts.map(({ path }) => path))])];
  }

  private durableFiles(paths: string[], keep: (bytes: Buffer) => Buffer): MemoryDisk {
    const disk = new MemoryDisk(this.name);
    for (const path of paths) {
      const bytes = this.durableBytes(path);
      if (bytes) disk.files.set(path, new MemoryFile(keep(bytes)));
    }
    return disk;
  }

  private under(folder: string): string[] {
    const prefix = folder === '' ? '' : `${folder}/`;
    return [...this.files.keys()].filter((path) => path.startsWith(prefix));
  }

  private missing(path: string): HushsumError {
    return new HushsumError(`${this.describe(path)} does not exist. Check the path.`, 'disk');
  }

  private link(path: string, file: MemoryFile | undefined): void {
    if (file) this.files.set(path, file);
    else this.files.delete(path);
  }

  private relink(parts: Relink['parts']): void {
    this.host.step();
    for (const part of parts) {
      part.before = this.files.get(part.path);
      this.link(part.path, part.after);
    }
    this.relinks.push({ serial: ++this.serial, parts });
    this.namesTouched = true;
  }

  /** Returns what completes the sync. It covers nothing that happens in between. */
  private beginSync(): () => void {
    const { serial, namesTouched } = this;
    const covered = [...this.touched].map(([handle, file]) => ({ handle, file, writes: handle.writes }));
    for (const { handle, writes } of covered) handle.syncingWrites = writes;
    this.touched.clear();
    this.namesTouched = false;
    return () => {
      this.generation++;
      for (const { handle, file, writes } of covered.splice(0)) {
        file.settle(serial);
        handle.syncedWrites = writes;
      }
      if (namesTouched) this.relinks = this.relinks.filter((relink) => relink.serial > serial);
    };
  }

  private hasRoomFor(bytes: number): boolean {
    if (bytes <= 0 || this.capacityBytes === Infinity) return true;
    for (const file of this.files.values()) bytes += file.size;
    return bytes <= this.capacityBytes;
  }

  private static readonly Handle = class implements Handle {
    writes = 0;
    syncingWrites = 0;
    syncedWrites = 0;
    private closed = false;

    constructor(
      private readonly disk: MemoryDisk,
      private readonly path: string,
      private readonly file: MemoryFile,
      private readonly writable: boolean,
    ) {}

    get size(): number {
      return this.file.size;
    }

    read(target: Uint8Array, position: number): number {
      if (this.closed) throw new Error(`expected ${this.path} to be open`);
      const found = this.file.bytes.subarray(position, position + target.length);
      target.set(found);
      return found.length;
    }

    write(bytes: Uint8Array, position: number): void {
      this.file.write(bytes, position, this.admitChange(position + bytes.length));
    }

    truncate(size: number): void {
      this.file.truncate(size, this.admitChange(size));
    }

    close(): void {
      this.closed = true;
    }

    private admitChange(end: number): number {
      const { disk, file, path } = this;
      if (this.closed || !this.writable) throw new Error(`expected ${path} to be open for writing`);
      disk.host.step();
      if (!disk.hasRoomFor(end - file.size)) {
        throw new DiskFullError(`Cannot write ${disk.describe(path)}: the disk is full. Free some space.`);
      }
      disk.touched.set(this, file);
      this.writes++;
      return ++disk.serial;
    }
  };
}
