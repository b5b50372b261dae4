// The batches in a node's folder: which one a round belongs to, and the erasing and removal of spent ones.
import type { Role } from '../../protocol/wire/names.js';
import { batchFiles, decodeNodeKeys, eras, lastRound, type NodeKeys } from '../../protocol/batch/node-keys.js';
import { HushsumError, invariant } from '../../scheme/error.js';
import { readText, type Disk } from '../storage/disk.js';
import { KeyFile, keyFileShape } from './key-file.js';
import { keyFileKinds, keyFilePath, type KeyKind } from './kinds.js';

/** An installed batch, with each of its key files open: by kind, and all together in `files`. */
export interface Batch<Keys extends NodeKeys = NodeKeys> extends Partial<Record<KeyKind, KeyFile>> {
  keys: Keys;
  files: KeyFile[];
}

export type KeysOf<R extends Role> = Extract<NodeKeys, { role: R }>;

/** All that `hushsum keys export` leaves in a device's folder. */
export const EXPORT_FILE = 'exported.json';

const COMMANDS: Record<Role, string> = { device: 'agent', relay: 'relay', server: 'server' };

/** A batch's node.json is written last and removed first, so a folder without one does not count. */
function installedIds(disk: Disk): string[] {
  return disk.list('batches').filter((id) => /^[0-9a-f]{16}$/.test(id) && disk.exists(batchFiles(id).node));
}

function readKeys(disk: Disk, id: string): NodeKeys {
  const path = batchFiles(id).node;
  const keys = decodeNodeKeys(readText(disk, path), disk.describe(path));
  if (keys.batch === id) return keys;
  throw new HushsumError(
    `${disk.describe(path)} belongs to batch ${keys.batch}. Copy each node's folder whole.`,
    'wrong-folder',
  );
}

/** The newest batch in a node's folder, which tells whose folder it is. */
export function identifyNode(disk: Disk): NodeKeys {
  const [newest] = installedIds(disk)
    .map((id) => readKeys(disk, id))
    .sort((a, b) => b.sequence - a.sequence);
  if (newest) return newest;
  const folder = disk.describe('');
  if (disk.exists(EXPORT_FILE)) {
    const text = `${folder} gave its keys to a flash image with "hushsum keys export". To run an agent, deal the device a new folder.`;
    throw new HushsumError(text, 'keys-spent');
  }
  throw new HushsumError(
    disk.exists('manifest.json')
      ? `${folder} holds a whole batch. Name one node's folder in it: server, relays/NAME or devices/NAME.`
      : `${folder} ${disk.exists('') ? 'holds no hushsum keys' : 'does not exist'}. Name one node's folder from "hushsum provision".`,
    'wrong-folder',
  );
}

export function expectRole(disk: Disk, role: Role): void {
  const found = identifyNode(disk).role;
  if (found === role) return;
  const folder = disk.describe('');
  throw new HushsumError(
    `${folder} is a ${found}'s folder, not a ${role}'s. Run "hushsum ${COMMANDS[found]} ${folder}".`,
    'wrong-folder',
  );
}

/** The batches installed in one node's folder, oldest first. */
export class Keyring<R extends Role = Role> {
  private installed: Batch<KeysOf<R>>[] = [];

  constructor(
    private readonly disk: Disk,
    role: R,
    private readonly mode: 'read' | 'write' = 'write',
  ) {
    expectRole(disk, role);
    try {
      this.refresh();
    } catch (error) {
      this.close();
      throw error;
    }
  }

  get batches(): readonly Batch<KeysOf<R>>[] {
    return this.installed;
  }

  get newest(): KeysOf<R> {
    const batch = this.installed.at(-1);
    invariant(batch, 'a node keeps its newest batch');
    return batch.keys;
  }

  /** Loads batches that were installed since the last call, and returns them. */
  refresh(): KeysOf<R>[] {
    const ids = installedIds(this.disk).filter((id) => !this.byId(id));
    const added = ids.map((id) => readKeys(this.disk, id) as KeysOf<R>).sort((a, b) => a.sequence - b.sequence);
    for (const keys of added) {
      const conflict = this.installed.length > 0 ? this.conflictWith(keys) : null;
      if (conflict)
        throw new HushsumError(`${this.disk.describe(batchFiles(keys.batch).folder)} ${conflict}`, 'wrong-batch');
      this.installed.push(this.open(keys));
    }
    return added;
  }

  /** Why `keys` cannot follow the installed batches, or null if it can. */
  conflictWith(keys: NodeKeys): string | null {
    const newest: NodeKeys = this.newest;
    if (keys.role !== newest.role || keys.name !== newest.name) {
      return `is for ${keys.role} "${keys.name}", but this node is ${newest.role} "${newest.name}". Use this node's own folder of the new batch.`;
    }
    if (keys.lineage !== newest.lineage) {
      return `does not continue this node's batches. Deal it with "hushsum provision --after" and the current manifest.`;
    }
    if (keys.batch === newest.batch) return 'is already installed. A batch is never installed twice.';
    if (keys.sequence <= newest.sequence) {
      return `is batch number ${keys.sequence}, but this node already has number ${newest.sequence} (${newest.batch}). Deal the next one with "--after" that batch's manifest.`;
    }
    return null;
  }

  byId(batch: string): Batch<KeysOf<R>> | undefined {
    return this.installed.find(({ keys }) => keys.batch === batch);
  }

  /** A round belongs to the newest batch that starts at or before it. */
  forRound(round: number): Batch<KeysOf<R>> | undefined {
    const batch = this.installed.findLast(({ keys }) => keys.firstRound <= round);
    return batch && round <= lastRound(batch.keys) ? batch : undefined;
  }

  /** The first round above `round` that has keys. */
  nextRound(round: number): number | undefined {
    const candidates = [round + 1, ...this.installed.map(({ keys }) => keys.firstRound)];
    return candidates.sort((a, b) => a - b).find((next) => next > round && this.forRound(next));
  }

  roundsAfter(round: number): number {
    return this.installed.reduce(
      (sum, { keys }) => sum + Math.max(0, this.finalRound(keys) - Math.max(round, keys.firstRound - 1)),
      0,
    );
  }

  /** The batches whose link keys hold at `round`. A takeover voids the older ones as soon as it starts. */
  linkable(round: number): KeysOf<R>[] {
    const all = eras(this.installed.map(({ keys }) => keys));
    const current = all.findLastIndex(([first]) => first!.firstRound <= round);
    return all.slice(Math.max(0, current)).flat();
  }

  /** Overwrites these rounds in every batch that holds them. */
  erase(from: number, to: number): void {
    for (const { files } of this.installed) for (const file of files) file.erase(from, to);
  }

  /** Removes every batch but the newest whose rounds all lie below `round`. Returns whether there was one. */
  retireBelow(round: number, inUse: readonly (string | undefined)[] = []): boolean {
    const finished = this.installed
      .slice(0, -1)
      .filter(({ keys }) => this.finalRound(keys) < round && !inUse.includes(keys.batch));
    for (const batch of finished) this.remove(batch, this.finalRound(batch.keys) + 1);
    return finished.length > 0;
  }

  /** Erases and removes, unspent rounds and all, every batch that a takeover has voided by `round`. */
  retireVoided(round: number): boolean {
    const voided = this.installed.slice(0, this.installed.length - this.linkable(round).length);
    for (const batch of voided) this.remove(batch, 0);
    return voided.length > 0;
  }

  close(): void {
    for (const { files } of this.installed) for (const file of files) file.close();
  }

  private remove(batch: Batch<KeysOf<R>>, firstUnerased: number): void {
    const files = batchFiles(batch.keys.batch);
    for (const file of batch.files) {
      file.erase(firstUnerased, Infinity);
      file.close();
    }
    this.installed = this.installed.filter((other) => other !== batch);
    this.disk.syncNow();
    this.disk.remove(files.node);
    this.disk.syncNow();
    this.disk.remove(files.folder);
  }

  /** The last round of a batch that no newer one has taken over. */
  private finalRound(keys: NodeKeys): number {
    const newer = this.installed.filter((batch) => batch.keys.sequence > keys.sequence);
    return Math.min(lastRound(keys), ...newer.map((batch) => batch.keys.firstRound - 1));
  }

  private open(keys: KeysOf<R>): Batch<KeysOf<R>> {
    const batch: Batch<KeysOf<R>> = { keys, files: [] };
    const own: NodeKeys = keys;
    if (own.role === 'server') return batch;
    try {
      for (const kind of keyFileKinds(own)) {
        const file = new KeyFile(this.disk, keyFilePath(own.batch, kind), keyFileShape(own, kind), this.mode);
        batch.files.push((batch[kind] = file));
      }
    } catch (error) {
      for (const file of batch.files) file.close();
      throw error;
    }
    return batch;
  }
}
