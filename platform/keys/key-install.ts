import { statSync } from 'node:fs';
import { join } from 'node:path';
import { decodeManifest } from '../../protocol/batch/manifest.js';
import { batchFiles, lastRound, type NodeKeys } from '../../protocol/batch/node-keys.js';
import { HushsumError } from '../../scheme/error.js';
import { readText, replaceFile, type Disk, type DiskFile } from '../storage/disk.js';
import { fileError } from '../storage/file-error.js';
import { FolderDisk } from '../storage/folder-disk.js';
import { lockFolder } from '../node/folder-lock.js';
import { identifyNode, keyFileKinds, Keyring } from './keyring.js';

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
      const taken = error instanceof HushsumError && error.cause === undefined;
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

function expectSuccessor(node: Disk, keys: NodeKeys, source: string): void {
  const conflict = withKeyring(node, (keyring) => keyring.conflictWith(keys));
  if (conflict) throw new HushsumError(`${source} ${conflict}`, 'wrong-batch');
}

/** Invariant 1: a copy of keys that another process may have used must never be used again. */
function expectUnusedAndWhole(source: Disk): void {
  const name = source.describe('');
  if (TRACES_OF_A_RUN.some((trace) => source.exists(trace))) {
    throw new HushsumError(
      `A node has been run from ${name}, so some of its keys may be spent. Nothing was installed. Keep running that folder, or deal a new batch.`,
      'keys-spent',
    );
  }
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
    for (const kind of keyFileKinds(keys)) {
      const path = source.describe(files[kind]);
      for (let round = keys.firstRound; round <= lastRound(keys); round++) {
        const state = batch[kind]!.check(round);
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

/** Checks the one batch in `sourceFolder` whole, and adds it to the node's. A refusal changes nothing. */
export async function installBatch(folder: string, sourceFolder: string): Promise<NodeKeys> {
  const source = new FolderDisk(sourceFolder);
  const keys = identifyNode(source);
  expectSuccessor(new FolderDisk(folder), keys, sourceFolder);
  expectUnusedAndWhole(source);
  const paths = batchFiles(keys.batch);
  const nodeJson = readText(source, paths.node);
  const files = new Map<string, DiskFile>();
  try {
    // Opened now, because the folder's owner may not be allowed to read them.
    for (const kind of keys.role === 'server' ? (['manifest'] as const) : keyFileKinds(keys)) {
      files.set(paths[kind], source.open(paths[kind], 'read'));
    }
    await changeKeys(folder, (disk) => {
      // Another command may have got there first, and the node may be spending that copy already.
      expectSuccessor(disk, keys, sourceFolder);
      copyBatch(disk, keys.batch, nodeJson, files);
    });
  } finally {
    for (const file of files.values()) file.close();
  }
  return keys;
}
