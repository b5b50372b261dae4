// A node's folder on the real file system, which remembers what the next sync has to cover.
import fs from 'node:fs';
import { endianness } from 'node:os';
import { dirname, join, sep } from 'node:path';
import { promisify } from 'node:util';
import { HushsumError } from '../../scheme/error.js';
import type { Disk, DiskFile } from './disk.js';
import { errorCode, fileError } from './file-error.js';

const fsync = promisify(fs.fsync);
const fdatasync = promisify(fs.fdatasync);

/** The size of Node's thread pool. */
const PARALLEL_SYNCS = 4;

const { O_CREAT, O_RDONLY, O_RDWR } = fs.constants;
const OPEN_FLAGS = { read: O_RDONLY, write: O_RDWR, create: O_RDWR | O_CREAT };

/** One change that awaits a sync. A later change to the same path replaces it. */
interface Change {
  /** Absent for a folder. */
  file?: FolderFile;
  writes: number;
}

function attempt<T>(action: string, path: string, call: () => T): T {
  try {
    return call();
  } catch (error) {
    throw fileError(error, action, path);
  }
}

class FolderFile implements DiskFile {
  writes = 0;
  syncingWrites = 0;
  syncedWrites = 0;
  size: number;

  constructor(
    private readonly path: string,
    private descriptor: number,
    private readonly changed: (file: FolderFile) => void,
  ) {
    this.size = fs.fstatSync(descriptor).size;
  }

  read(target: Uint8Array, position: number): number {
    return attempt('read', this.path, () => {
      let filled = 0;
      for (let count = 1; count > 0 && filled < target.length; filled += count) {
        count = fs.readSync(this.descriptor, target, filled, target.length - filled, position + filled);
      }
      return filled;
    });
  }

  write(bytes: Uint8Array, position: number): void {
    attempt('write', this.path, () => {
      for (let written = 0; written < bytes.length;) {
        written += fs.writeSync(this.descriptor, bytes, written, bytes.length - written, position + written);
      }
    });
    this.size = Math.max(this.size, position + bytes.length);
    this.writes++;
    this.changed(this);
  }

  truncate(size: number): void {
    attempt('write', this.path, () => fs.ftruncateSync(this.descriptor, size));
    this.size = size;
    this.writes++;
    this.changed(this);
  }

  close(): void {
    if (this.descriptor >= 0) fs.closeSync(this.descriptor);
    this.descriptor = -1;
  }
}

/** A folder on the real file system. */
export class FolderDisk implements Disk {
  private readonly changes = new Map<string, Change>();
  private readonly knownFolders = new Set<string>();
  private readonly durable: boolean;

  /** `durable: false` skips the syncs. It is only for keys that do not outlive the process. */
  constructor(
    private readonly root: string,
    options: { durable?: boolean } = {},
  ) {
    if (endianness() !== 'LE')
      throw new HushsumError('hushsum needs a little-endian processor, such as x86 or ARM.', 'unsupported-system');
    this.durable = options.durable ?? true;
  }

  describe(path: string): string {
    return join(this.root, path);
  }

  exists(path: string): boolean {
    const full = this.describe(path);
    return attempt('read', full, () => fs.statSync(full, { throwIfNoEntry: false }) !== undefined);
  }

  freeBytes(): number {
    const { blocks, bavail, bsize } = attempt('read', this.root, () => fs.statfsSync(this.root));
    return blocks > 0 ? bavail * bsize : Infinity;
  }

  list(folder: string): string[] {
    const full = this.describe(folder);
    return this.exists(folder) ? attempt('read', full, () => fs.readdirSync(full)) : [];
  }

  open(path: string, mode: 'read' | 'write' | 'create'): DiskFile {
    const full = this.describe(path);
    const changed = (file: FolderFile): void => void this.changes.set(full, { file, writes: file.writes });
    return attempt(mode === 'read' ? 'read' : 'write', full, () => {
      if (mode === 'create') this.prepareFolder(dirname(path));
      const file = new FolderFile(full, fs.openSync(full, OPEN_FLAGS[mode], 0o600), changed);
      if (mode !== 'read') changed(file);
      return file;
    });
  }

  rename(from: string, to: string): void {
    const [source, target] = [this.describe(from), this.describe(to)];
    attempt('write', target, () => {
      this.prepareFolder(dirname(to));
      fs.renameSync(source, target);
    });
    for (const [path, change] of [...this.changes]) {
      if (path === source || path.startsWith(source + sep))
        this.changes.set(target + path.slice(source.length), change);
    }
    this.forgetFolders(from);
    this.changes.set(dirname(source), { writes: 0 });
  }

  remove(path: string): void {
    const full = this.describe(path);
    attempt('remove', full, () => fs.rmSync(full, { recursive: true, force: true }));
    this.forgetFolders(path);
    this.changes.delete(full);
    this.changes.set(dirname(full), { writes: 0 });
  }

  abandon(path: string): void {
    this.changes.delete(this.describe(path));
  }

  sync(done: (error?: Error) => void): void {
    const covered = [...this.changes];
    const queue = [...covered];
    for (const [, { file, writes }] of covered) if (file) file.syncingWrites = writes;
    const work = async (): Promise<void> => {
      for (let next; (next = queue.pop());) {
        const [path, change] = next;
        const descriptor = this.openForSync(path, change);
        if (descriptor !== null) {
          await (change.file ? fdatasync : fsync)(descriptor)
            .catch((error: unknown) => Promise.reject(fileError(error, 'sync', path)))
            .finally(() => fs.closeSync(descriptor));
        }
      }
    };
    // A new file counts as synced only once its folder is too.
    const settleAll = (): void => {
      for (const [path, change] of covered) this.settle(path, change);
      done();
    };
    Promise.all(Array.from({ length: Math.min(PARALLEL_SYNCS, queue.length) }, work)).then(settleAll, done);
  }

  syncNow(): void {
    for (const [path, change] of [...this.changes]) {
      const descriptor = this.openForSync(path, change);
      if (descriptor !== null) {
        try {
          attempt('sync', path, () => fs.fsyncSync(descriptor));
        } finally {
          fs.closeSync(descriptor);
        }
      }
      this.settle(path, change);
    }
  }

  /** Called for each file or folder that is synced. The benchmark counts them. */
  protected countSync(): void {}

  private forgetFolders(path: string): void {
    for (const folder of this.knownFolders) {
      if (folder === path || folder.startsWith(`${path}/`)) this.knownFolders.delete(folder);
    }
  }

  /** A new name is durable only once its folder is synced, and so on up to the root. */
  private prepareFolder(folder: string): void {
    if (!this.knownFolders.has(folder)) {
      if (folder !== '.') this.prepareFolder(dirname(folder));
      const made = fs.mkdirSync(this.describe(folder), { recursive: true, mode: 0o700 });
      if (made !== undefined) this.changes.set(dirname(made), { writes: 0 });
      this.knownFolders.add(folder);
    }
    this.changes.set(this.describe(folder), { writes: 0 });
  }

  /** Syncing by path lets a caller close any number of files first. Null when there is nothing to sync. */
  private openForSync(path: string, change: Change): number | null {
    // Windows cannot open a folder, and journals its names by itself.
    if (!this.durable || (!change.file && process.platform === 'win32')) return null;
    try {
      const descriptor = fs.openSync(path, change.file ? 'r+' : 'r');
      this.countSync();
      return descriptor;
    } catch (error) {
      if (errorCode(error) === 'ENOENT') return null;
      throw fileError(error, 'sync', path);
    }
  }

  private settle(path: string, change: Change): void {
    const { file, writes } = change;
    if (file) {
      file.syncedWrites = Math.max(file.syncedWrites, writes);
      file.syncingWrites = Math.max(file.syncingWrites, writes);
    }
    if (this.changes.get(path) === change) this.changes.delete(path);
  }
}
