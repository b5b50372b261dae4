import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type { Disk, DiskFile } from '../platform/storage/disk.js';

class RamFile implements DiskFile {
  size: number;
  writes = 0;

  constructor(private bytes: Buffer) {
    this.size = bytes.length;
  }

  get syncingWrites(): number {
    return this.writes;
  }

  get syncedWrites(): number {
    return this.writes;
  }

  read(target: Uint8Array, position: number): number {
    return position >= this.size ? 0 : this.bytes.copy(target, 0, position, this.size);
  }

  write(bytes: Uint8Array, position: number): void {
    const end = position + bytes.length;
    if (end > this.bytes.length) {
      const grown = Buffer.allocUnsafe(Math.max(2 * end, 4096));
      this.bytes.copy(grown, 0, 0, this.size);
      this.bytes = grown;
    }
    this.bytes.set(bytes, position);
    this.writes++;
    this.size = Math.max(this.size, end);
  }

  truncate(size: number): void {
    this.size = size;
  }

  /** Takes another's contents and keeps its own memory, so that compacting a journal allocates nothing. */
  become(other: RamFile): void {
    this.size = 0;
    this.write(other.bytes.subarray(0, other.size), 0);
  }

  close(): void {}
}

/** A copy of a device's folder in memory. Real devices each have their own flash; simulated ones would share one disk. */
export class RamDisk implements Disk {
  private readonly files = new Map<string, RamFile>();

  constructor(folder: string) {
    for (const path of readdirSync(folder, { recursive: true, encoding: 'utf8' })) {
      const full = join(folder, path);
      // The copy touches every page, which on a virtual machine costs far more the first time than reading it does.
      if (statSync(full).isFile()) this.files.set(path, new RamFile(Buffer.from(readFileSync(full))));
    }
  }

  describe(path: string): string {
    return path;
  }

  exists(path: string): boolean {
    return this.files.has(path) || this.inside(path).length > 0;
  }

  freeBytes(): number {
    return Infinity;
  }

  list(folder: string): string[] {
    return [...new Set(this.inside(folder).map((path) => path.slice(folder.length + 1).split('/')[0]!))];
  }

  open(path: string): RamFile {
    if (!this.files.has(path)) this.files.set(path, new RamFile(Buffer.alloc(0)));
    return this.files.get(path)!;
  }

  rename(from: string, to: string): void {
    if (this.files.has(from)) this.open(to).become(this.open(from));
    for (const path of this.inside(from)) this.files.set(to + path.slice(from.length), this.open(path));
    this.remove(from);
  }

  remove(path: string): void {
    for (const each of [path, ...this.inside(path)]) this.files.delete(each);
  }

  abandon(): void {}

  sync(done: () => void): void {
    queueMicrotask(done);
  }

  syncNow(): void {}

  private inside(folder: string): string[] {
    return [...this.files.keys()].filter((path) => path.startsWith(`${folder}/`));
  }
}
