// Gets a batch onto the disk while it is still being dealt, so that little is left to wait for at the end.
import fs from 'node:fs';
import { promisify } from 'node:util';
import { fileError } from '../../platform/storage/file-error.js';

/** More than Node's four threads, so that none of them waits for the main one. */
export const PARALLEL_SYNCS = 16;

export async function syncPath(path: string, isFolder: boolean): Promise<void> {
  // Windows cannot open a folder, and journals its names by itself.
  if (isFolder && process.platform === 'win32') return;
  try {
    const descriptor = fs.openSync(path, isFolder ? 'r' : 'r+');
    await promisify(fs.fsync)(descriptor).finally(() => fs.closeSync(descriptor));
  } catch (error) {
    throw fileError(error, 'sync', path);
  }
}

/** Syncs files in the background, as far as time allows. */
export class EarlySyncs {
  private readonly waiting = new Set<string>();
  private readonly running = new Set<Promise<void>>();
  private readonly covered = new Set<string>();
  private failure: Error | undefined;

  /** After `settle`: whether a sync began after the file's last change. */
  covers(path: string): boolean {
    return this.covered.has(path);
  }

  changed(path: string): void {
    this.covered.delete(path);
  }

  add(path: string): void {
    this.waiting.add(path);
    if (this.running.size >= PARALLEL_SYNCS) return;
    const worker = this.work().finally(() => this.running.delete(worker));
    this.running.add(worker);
  }

  /** Starts no more of the waiting ones. */
  cancel(): void {
    this.waiting.clear();
  }

  /** A disk reports a failed write to one sync only, so an early failure must fail the batch. */
  async settle(): Promise<void> {
    this.cancel();
    await Promise.all(this.running);
    if (this.failure) throw this.failure;
  }

  private async work(): Promise<void> {
    for (const path of this.waiting) {
      this.waiting.delete(path);
      this.covered.add(path);
      await syncPath(path, false).catch((error: Error) => (this.failure ??= error));
    }
  }
}
