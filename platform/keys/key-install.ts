// Adds a dealt batch to a node's folder: what is refused, and the order that makes it safe to stop at any step.
import { realpathSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { decodeManifest } from '../../protocol/batch/manifest.js';
import { batchFiles, lastRound, type NodeKeys } from '../../protocol/batch/node-keys.js';
import { grouped } from '../../protocol/text/wording.js';
import { HushsumError } from '../../scheme/error.js';
import { readText, replaceFile, type Disk, type DiskFile } from '../storage/disk.js';
import { fileError } from '../storage/file-error.js';
import { FolderDisk } from '../storage/folder-disk.js';
import { lockFolder } from '../node/folder-lock.js';
import { carriedPapers } from '../parcels/papers.js';
import { identifyNode, Keyring } from './keyring.js';
import { batchContents } from './kinds.js';

const COPY_STEP_BYTES = 1 << 20;
/** The node's own lock is taken while it runs, so commands that change its keys queue on this one. */
const LOCK_FOLDER = 'keys-lock';
/** A node makes these when it first starts, before it uses any key. */
const TRACES_OF_A_RUN = ['run', 'state', 'results'];
const COPY_AGAIN = "Nothing was installed. Copy the folder again from the dealer's output.";

/**
 * Root becomes the folder's owner for the duration. What it writes is then the node's own, and a link planted in the
 * folder leads nowhere that the node could not go by itself. It enters first, as the way there may be closed to the owner.
 */
async function asOwner<T>(folder: string, work: (path: string) => Promise<T>): Promise<T> {
  const { uid, gid } = statSync(folder);
  if (process.geteuid?.() !== 0 || uid === 0) return work(folder);
  const [before, group, groups] = [process.cwd(), process.getegid!(), process.getgroups!()];
  process.chdir(folder);
  try {
    process.setgroups!([gid]);
    process.setegid!(gid);
    process.seteuid!(uid);
    return await work('.');
  } catch (error) {
    throw error instanceof HushsumError
      ? new HushsumError(`In ${folder}, as its owner: ${error.message}`, error.code)
      : fileError(error, 'act as the owner of', folder);
  } finally {
    process.seteuid!(0);
    process.setegid!(group);
    process.setgroups!(groups);
    process.chdir(before);
  }
}

/** Lets one command at a time change a node's keys. It may switch the whole process's user, so it is for commands only. */
export function changeKeys<T>(folder: string, change: (disk: Disk) => T): Promise<T> {
  return asOwner(folder, async (path) => {
    const lock = await lockFolder(join(path, LOCK_FOLDER), () => Promise.resolve('')).catch((error: unknown) => {
      const taken = error instanceof HushsumError && error.code === 'in-use';
      throw taken
        ? new HushsumError(
            `Another "hushsum keys" command is working on ${folder}. Try again when it has finished.`,
            'in-use',
          )
        : error;
    });
    try {
      return change(new FolderDisk(path));
    } finally {
      await lock.release();
    }
  });
}

/** Runs `use` on the batches in a folder, opened for reading. */
export function withKeyring<T>(disk: Disk, use: (keyring: Keyring) => T): T {
  const keyring = new Keyring(disk, identifyNode(disk).role, 'read');
  try {
    return use(keyring);
  } finally {
    keyring.close();
  }
}

/**
 * True if the node has this very batch already. Throws if it cannot follow the node's batches.
 * `round` is the last one that the node has taken part in.
 */
function isInstalled(node: Disk, keys: NodeKeys, source: string, round: number): boolean {
  return withKeyring(node, (keyring) => {
    const { batch, role, name } = keyring.newest;
    if (batch === keys.batch && role === keys.role && name === keys.name) return true;
    const conflict = keyring.conflictWith(keys);
    if (conflict) throw new HushsumError(`${source} ${conflict}`, 'wrong-batch');
    if (!keys.takeover || lastRound(keys) > round) return false;
    throw new HushsumError(
      `${source} takes over from round ${grouped(keys.firstRound)} and ends at round ${grouped(lastRound(keys))}, but this ${role} has reached round ${grouped(round)}. ` +
        `It would void the node's keys and leave it none, so nothing was installed. Deal the takeover again, with enough --rounds to reach well past round ${grouped(round)}.`,
      'wrong-batch',
    );
  });
}

export function hasRun(folder: Disk): boolean {
  return TRACES_OF_A_RUN.some((trace) => folder.exists(trace));
}

/** Invariant 1: a copy of keys that another process may have used must never be used again. */
function expectNeverRun(source: Disk): void {
  if (!hasRun(source)) return;
  throw new HushsumError(
    `A node has been run from ${source.describe('')}, so some of its keys may be spent. Nothing was installed. Keep running that folder, or deal a new batch.`,
    'keys-spent',
  );
}

function expectWhole(source: Disk): void {
  const name = source.describe('');
  withKeyring(source, ({ batches }) => {
    if (batches.length > 1)
      throw new HushsumError(`${name} holds ${batches.length} batches, not one. ${COPY_AGAIN}`, 'wrong-folder');
    const batch = batches[0]!;
    const { keys } = batch;
    const files = batchFiles(keys.batch);
    if (keys.role === 'server') {
      const path = source.describe(files.manifest);
      const found = decodeManifest(readText(source, files.manifest), path).batch;
      if (found !== keys.batch)
        throw new HushsumError(`${path} belongs to batch ${found}. ${COPY_AGAIN}`, 'wrong-folder');
    }
    for (const file of batch.files) {
      const path = file.name;
      for (let round = keys.firstRound; round <= lastRound(keys); round++) {
        const state = file.check(round);
        if (state === 'damaged')
          throw new HushsumError(`${path} is damaged at round ${round}. ${COPY_AGAIN}`, 'damaged');
        if (state === 'erased') {
          throw new HushsumError(
            `${path} has no keys for round ${round}: it has been used, or the copy is incomplete. Nothing was installed. Copy it again only if no node has run on this batch's folder; otherwise deal a new batch.`,
            'keys-spent',
          );
        }
      }
    }
  });
}

function copyFile(from: DiskFile, disk: Disk, path: string): void {
  const step = Buffer.alloc(Math.min(COPY_STEP_BYTES, from.size));
  const to = disk.open(path, 'create');
  try {
    for (let at = 0; at < from.size; at += step.length) to.write(step.subarray(0, from.read(step, at)), at);
    if (to.size !== from.size)
      throw new HushsumError(`The new batch changed while it was copied. ${COPY_AGAIN}`, 'disk');
  } finally {
    step.fill(0);
    to.close();
  }
}

/** A batch counts once it has its node.json, which appears only when the rest is durable. */
export function copyBatch(disk: Disk, batch: string, nodeJson: string, files: Map<string, DiskFile>): void {
  const isUnfinished = (id: string): boolean => /^[0-9a-f]{16}$/.test(id) && !disk.exists(batchFiles(id).node);
  const clearUnfinished = (): void => {
    for (const id of disk.list('batches').filter(isUnfinished)) disk.remove(batchFiles(id).folder);
  };
  clearUnfinished();
  try {
    for (const [path, file] of files) copyFile(file, disk, path);
    replaceFile(disk, batchFiles(batch).node, Buffer.from(nodeJson));
  } catch (error) {
    // Half a batch must not keep the disk full under the running node.
    clearUnfinished();
    throw error;
  }
}

export interface Installed {
  keys: NodeKeys;
  /** False if the node had the batch already, as after an interrupted installation. Its keys were left as they are. */
  fresh: boolean;
}

/** Checks the one batch on `source` whole, and opens its files. `install` then needs the lock that `changeKeys` takes. */
function prepare(node: Disk, source: Disk, round: number): { install(disk: Disk): Installed; close(): void } {
  const name = source.describe('');
  const keys = identifyNode(source);
  const known = isInstalled(node, keys, name, round);
  expectNeverRun(source);
  const nodeJson = readText(source, batchFiles(keys.batch).node);
  const files = new Map<string, DiskFile>();
  const close = (): void => files.forEach((file) => file.close());
  try {
    if (!known) expectWhole(source);
    // Opened now, because the folder's owner may not be allowed to read them.
    for (const path of known ? [] : [...batchContents(keys), ...carriedPapers(source, keys.batch)])
      files.set(path, source.open(path, 'read'));
  } catch (error) {
    close();
    throw error;
  }
  const install = (disk: Disk): Installed => {
    // Another command may have got there first, and the node may be spending that copy already.
    const fresh = !isInstalled(disk, keys, name, round) && !known;
    if (fresh) copyBatch(disk, keys.batch, nodeJson, files);
    // The interrupted run may have stopped before its last sync.
    else replaceFile(disk, batchFiles(keys.batch).node, Buffer.from(readText(disk, batchFiles(keys.batch).node)));
    return { keys, fresh };
  };
  return { install, close };
}

/** Adds the one batch in `sourceFolder` to a node that has reached `round`, under its lock. A refusal changes nothing. */
export async function installBatch(folder: string, sourceFolder: string, round = 0): Promise<Installed> {
  const [node, source] = [new FolderDisk(folder), new FolderDisk(sourceFolder)];
  if (node.exists('') && source.exists('') && realpathSync(folder) === realpathSync(sourceFolder)) {
    throw new HushsumError(
      `${sourceFolder} is the node's own folder, whose keys are already installed. Name its folder of the new batch.`,
      'wrong-folder',
    );
  }
  const prepared = prepare(node, source, round);
  try {
    return await changeKeys(folder, (disk) => prepared.install(disk));
  } finally {
    prepared.close();
  }
}
