// What hushsum asks of a disk. docs/threat-model.md says what that assumes of the hardware.

/** A power cut may leave garbage or zeros in all of a sector that an unsynced write touches, but in no other. */
export const SECTOR_BYTES = 4096;

/** An open file. Reads see earlier writes at once; a power cut may undo any write that `Disk.sync` has not covered. */
export interface DiskFile {
  readonly size: number;
  /** How many writes and truncations it has had since it was opened. */
  readonly writes: number;
  /** How many of them the last sync to begin covers. */
  readonly syncingWrites: number;
  /** How many of them are durable. */
  readonly syncedWrites: number;
  /** Fills `target` from `position` and returns the count, which is short only at the end of the file. */
  read(target: Uint8Array, position: number): number;
  write(bytes: Uint8Array, position: number): void;
  truncate(size: number): void;
  /** Writes made before closing are still covered by the next sync. */
  close(): void;
}

/**
 * One node's folder. Paths are relative and use `/`. The real folder and the simulator's flash both implement this,
 * so the same journal and key file code meets real and simulated power cuts.
 * A failure throws a HushsumError that names the path and the cure.
 */
export interface Disk {
  /** A path as the user would type it, for messages. */
  describe(path: string): string;
  exists(path: string): boolean;
  /** The room left on the file system, or Infinity if it does not say. */
  freeBytes(): number;
  /** The names in a folder, or none if it is missing. */
  list(folder: string): string[];
  /**
   * `create` makes a missing file (mode 0600) and its folders. Opening for `write` or `create` counts as a write:
   * the next sync also covers what a killed predecessor left in the file without syncing.
   */
  open(path: string, mode: 'read' | 'write' | 'create'): DiskFile;
  /** Replaces `to` atomically. */
  rename(from: string, to: string): void;
  /** Removes a file or a whole folder, if it exists. */
  remove(path: string): void;
  /** Lets later syncs pass over what has been written to a file, until it is next written to or opened for writing. */
  abandon(path: string): void;
  /** Makes every earlier write, creation, rename and removal durable, then calls back. One call at a time. */
  sync(done: (error?: Error) => void): void;
  /** The same, blocking. For start-up and compaction. */
  syncNow(): void;
}

export function readText(disk: Disk, path: string): string {
  const file = disk.open(path, 'read');
  try {
    const bytes = Buffer.alloc(file.size);
    return bytes.toString('utf8', 0, file.read(bytes, 0));
  } finally {
    file.close();
  }
}

/** After a power cut the path holds its old bytes or the new ones. They are durable when this returns. */
export function replaceFile(disk: Disk, path: string, bytes: Uint8Array): void {
  const draft = `${path}.new`;
  const file = disk.open(draft, 'create');
  try {
    file.truncate(0);
    file.write(bytes, 0);
  } finally {
    file.close();
  }
  disk.syncNow();
  disk.rename(draft, path);
  disk.syncNow();
}
