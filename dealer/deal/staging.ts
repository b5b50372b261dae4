// The output folder appears whole or not at all: a batch is built in a hidden folder and renamed once it is synced.
import fs from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { errorCode, fileError } from '../../platform/storage/file-error.js';
import { FolderDisk } from '../../platform/storage/folder-disk.js';
import { HushsumError } from '../../scheme/error.js';
import type { BatchOutput } from './deal.js';
import type { OpenFile } from './key-stream.js';
import { EarlySyncs, PARALLEL_SYNCS, syncPath } from './syncs.js';

/** A file that grew by less is not worth an early sync. A large fleet adds a little to each file, many times. */
const EARLY_SYNC_BYTES = 1 << 15;

const STAGING_MARK = '.hushsum-incomplete-';

/** An output folder that is known to be free. */
export interface Destination {
  /** As the user gave it, for messages. */
  given: string;
  path: string;
  /** The folder that will hold the staging folder: the parent of `path`, or `path` itself when it cannot be replaced. */
  host: string;
}

function attempt<T>(action: string, path: string, call: () => T): T {
  try {
    return call();
  } catch (error) {
    throw error instanceof HushsumError ? error : fileError(error, action, path);
  }
}

function taken(given: string, what: string): HushsumError {
  return new HushsumError(
    `${given} ${what}, and keys are never overwritten. Choose a new or empty folder for this batch.`,
    'bad-argument',
  );
}

/** A mount point cannot be renamed over, and replacing the working folder would strand the user's shell. */
function replaceable(folder: string): boolean {
  if (folder === process.cwd() || fs.statSync(folder).dev !== fs.statSync(dirname(folder)).dev) return false;
  try {
    fs.accessSync(dirname(folder), fs.constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

/** Changes nothing. Throws unless `given` is missing or an empty folder. */
export function findDestination(given: string): Destination {
  if (typeof given !== 'string' || given === '')
    throw new HushsumError('No output folder was given. Name a new or empty one.', 'bad-argument');
  return attempt('write', given, () => {
    const wanted = resolve(given);
    if (!fs.lstatSync(wanted, { throwIfNoEntry: false })) return { given, path: wanted, host: dirname(wanted) };
    if (!fs.statSync(wanted, { throwIfNoEntry: false })?.isDirectory())
      throw taken(given, 'exists and is not a folder');
    const path = fs.realpathSync(wanted);
    if (fs.readdirSync(path).some((name) => !name.startsWith(STAGING_MARK))) throw taken(given, 'is not empty');
    return { given, path, host: replaceable(path) ? dirname(path) : path };
  });
}

/** The free space where the batch will be built, or null on a file system that does not say. */
export function freeSpace({ host }: Destination): { bytes: number; blockBytes: number } | null {
  let folder = host;
  while (!fs.existsSync(folder) && folder !== dirname(folder)) folder = dirname(folder);
  try {
    const { bavail, bsize, blocks } = fs.statfsSync(folder);
    return blocks > 0 ? { bytes: bavail * bsize, blockBytes: bsize } : null;
  } catch {
    return null;
  }
}

/** Staging folders of other runs. They may be in use, so it is for the user to delete them. */
export function leftovers({ host, path }: Destination): string[] {
  return [...new Set([host, path])].flatMap((folder) => {
    try {
      return fs
        .readdirSync(folder)
        .filter((name) => name.startsWith(STAGING_MARK))
        .map((name) => join(folder, name));
    } catch {
      return [];
    }
  });
}

/** Every folder from `folder` down. */
function* foldersOf(folder: string): Generator<string> {
  for (const entry of attempt('read', folder, () => fs.readdirSync(folder, { withFileTypes: true }))) {
    if (entry.isDirectory()) yield* foldersOf(join(folder, entry.name));
  }
  yield folder;
}

export class Staging implements BatchOutput {
  private readonly root: string;
  /** The highest folder that had to be made on the way to `root`. */
  private readonly madeParent: string | undefined;
  /** The folders in which each path was created since the last sync. It is all that is kept per node. */
  private readonly unsynced = new Map<string, string[]>();
  private readonly early = new EarlySyncs();

  constructor(
    private readonly destination: Destination,
    private readonly options: { durable: boolean; signal?: AbortSignal },
  ) {
    const { given, host } = destination;
    this.madeParent = attempt('write', given, () => fs.mkdirSync(host, { recursive: true, mode: 0o700 }));
    this.root = attempt('write', given, () => fs.mkdtempSync(join(host, STAGING_MARK)));
  }

  /** A FolderDisk remembers every file and folder it has touched, so each lives for one call and syncing is done here. */
  readonly open: OpenFile = (folder, path, mode) => {
    if (mode === 'create') {
      if (!this.unsynced.has(path)) this.unsynced.set(path, []);
      this.unsynced.get(path)!.push(folder);
    }
    const disk = new FolderDisk(join(this.root, folder));
    const file = disk.open(path, mode);
    const [size, close] = [file.size, file.close.bind(file)];
    file.close = () => {
      close();
      this.early.changed(disk.describe(path));
      if (this.options.durable && file.size - size >= EARLY_SYNC_BYTES) this.early.add(disk.describe(path));
    };
    return file;
  };

  /** Covers the files created since the last call. Their names are synced when the batch is published. */
  async sync(): Promise<void> {
    await this.early.settle();
    for (const [path, folders] of this.unsynced) {
      await this.syncEach(folders.values(), async (folder) => {
        const file = join(this.root, folder, path);
        if (!this.early.covers(file)) await syncPath(file, false);
      });
    }
    this.unsynced.clear();
  }

  async publish(): Promise<void> {
    const { given, path, host } = this.destination;
    await this.syncEach(foldersOf(this.root), (folder) => syncPath(folder, true));
    this.options.signal?.throwIfAborted();
    try {
      if (host === path) this.moveContents();
      else this.moveWhole();
    } catch (error) {
      if (['ENOTEMPTY', 'EEXIST', 'ENOTDIR'].includes(errorCode(error) ?? ''))
        throw taken(given, 'was filled by something else meanwhile');
      throw error instanceof HushsumError ? error : fileError(error, 'write', given);
    }
    if (!this.options.durable) return;
    const top = this.madeParent === undefined ? host : dirname(this.madeParent);
    for (let folder = host; folder.length >= top.length; folder = dirname(folder)) {
      await syncPath(folder, true);
      if (folder === top) break;
    }
  }

  discard(): void {
    this.early.cancel();
    attempt('remove', this.root, () => fs.rmSync(this.root, { recursive: true, force: true }));
  }

  /** Both calls refuse a folder that is not empty, so a run that finished first keeps its keys. */
  private moveWhole(): void {
    const { path } = this.destination;
    if (fs.existsSync(path)) fs.rmdirSync(path);
    fs.renameSync(this.root, path);
  }

  private moveContents(): void {
    const { given, path } = this.destination;
    if (fs.readdirSync(path).some((name) => !name.startsWith(STAGING_MARK)))
      throw taken(given, 'was filled by something else meanwhile');
    // Folders first: of two runs that race, the second fails on `devices` before it can replace a file.
    const entries = fs.readdirSync(this.root, { withFileTypes: true });
    entries.sort((a, b) => Number(a.isFile()) - Number(b.isFile()) || a.name.localeCompare(b.name));
    for (const { name } of entries) fs.renameSync(join(this.root, name), join(path, name));
    fs.rmdirSync(this.root);
  }

  private async syncEach(items: IterableIterator<string>, sync: (item: string) => Promise<void>): Promise<void> {
    if (!this.options.durable) return;
    const work = async (): Promise<void> => {
      for (const item of items) {
        this.options.signal?.throwIfAborted();
        await sync(item);
      }
    };
    // Waiting for all of them means that nothing is still open when a failure leads to `discard`.
    const outcomes = await Promise.allSettled(Array.from({ length: PARALLEL_SYNCS }, work));
    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
  }
}
