// Turns a node's own parcel into an installed batch, and moves its chain key on.
import { decodeManifest } from '../../protocol/batch/manifest.js';
import { batchFiles, decodeNodeKeys, lastRound } from '../../protocol/batch/node-keys.js';
import {
  decodePackingList,
  encodeRefillKeys,
  nodeId,
  PACKING_LIST_FILE,
  REFILL_KEYS_FILE,
  type RefillKeys,
} from '../../protocol/parcels/documents.js';
import { BodyReader, openHead, type Head } from '../../protocol/parcels/format.js';
import { ParcelRefusal } from '../../protocol/parcels/refusal.js';
import { receiptFor, TAG_BYTES } from '../../protocol/parcels/secrets.js';
import { grouped } from '../../protocol/text/wording.js';
import { HushsumError } from '../../scheme/error.js';
import { KeyFile, keyFileShape } from '../keys/key-file.js';
import { keyFileKinds, keyFilePath } from '../keys/kinds.js';
import { readText, type Disk } from '../storage/disk.js';
import { isSyncDue, STEP_BYTES, type Steps } from './chores.js';
import {
  FAREWELL,
  PARCELS,
  readPart,
  readRefillKeys,
  refillKeysPath,
  shred,
  writePart,
  type AnyKeyring,
} from './papers.js';

/** Where a parcel's files wait until all of it has been authenticated. */
const UNPACKED = `${PARCELS}/unpacked`;
/** Each piece costs a cipher of its own, so a step takes only so many. */
const PIECES_PER_STEP = 128;

export class Installer {
  /** Undefined on a node that takes no parcels. */
  keys?: RefillKeys;
  readonly node: string;

  constructor(
    private readonly disk: Disk,
    private readonly keyring: AnyKeyring,
    private readonly round: () => number,
  ) {
    this.node = nodeId(keyring.newest.role, keyring.newest.name);
    this.discard();
  }

  /** Takes up the newest batch's keys. Returns what is wrong with them, which is no reason to stop the rounds. */
  reload(): string | undefined {
    this.eraseOlderKeys();
    this.keys = undefined;
    try {
      this.keys = readRefillKeys(this.disk, this.keyring.newest.batch);
      return undefined;
    } catch (error) {
      if (!(error instanceof HushsumError)) throw error;
      return `This node can take no parcel until it is given fresh keys, with "hushsum refill --carry". ${error.message}`;
    }
  }

  /** Authenticates the start of a parcel that is said to be of this batch and size. */
  openHead(bytes: Uint8Array, batch: string, size: number): Head {
    if (!this.keys)
      throw new ParcelRefusal(
        'wrong-key',
        'this node has no keys for parcels. Its newest batch was dealt without --dealer',
      );
    const head = openHead(bytes, { node: this.node, ...this.keys });
    if (head.batch !== batch) throw new ParcelRefusal('damaged', `it is of batch ${head.batch}, not ${batch}`);
    if (head.size !== size)
      throw new ParcelRefusal('wrong-size', `it has ${grouped(size)} bytes, but was sealed with ${grouped(head.size)}`);
    const [last, round] = [lastRound(head.terms), this.round()];
    if (head.terms.takeover && last <= round) {
      throw new ParcelRefusal(
        'unfit',
        `it would void the node's keys and leave it none: it ends at round ${grouped(last)}, and the fleet has reached round ${grouped(round)}`,
      );
    }
    return head;
  }

  /** Ends with the batch in place but not yet durable: the caller syncs before anything else runs. */
  *install(path: string, head: Head): Steps {
    const { disk, keys } = this;
    try {
      const reader = new BodyReader(head, (name, bytes, position) => {
        if (name === REFILL_KEYS_FILE) throw new ParcelRefusal('unsupported');
        writePart(disk, `${UNPACKED}/${name}`, position, bytes);
      });
      const sealedBytes = head.pieceBytes + TAG_BYTES;
      const step = sealedBytes * Math.min(PIECES_PER_STEP, STEP_BYTES / sealedBytes);
      while (reader.offset < head.size) {
        const { offset } = reader;
        const sealed = readPart(disk, path, offset, Math.min(step, head.size - offset));
        if (sealed.length === 0) throw new ParcelRefusal('wrong-size');
        reader.read(sealed);
        yield isSyncDue(offset, step) ? 'sync' : undefined;
      }
      if (!keys) throw new ParcelRefusal('wrong-key');
      const { batch, sequence, nextChain, terms } = head;
      const next = { batch, sequence, chain: nextChain, fetch: keys.fetch, receipt: receiptFor(terms.linkKey) };
      writePart(disk, `${UNPACKED}/${REFILL_KEYS_FILE}`, 0, Buffer.from(encodeRefillKeys(next)));
      yield 'sync';
      if (terms.leaving) {
        this.checkList(true);
        disk.rename(`${UNPACKED}/${PACKING_LIST_FILE}`, FAREWELL);
        yield 'sync';
      }
      this.commit(head, keys);
    } catch (error) {
      if (error instanceof HushsumError) this.discard();
      throw error;
    }
  }

  /** Invariant 8: an older chain key would open a parcel that is installed, so it goes. */
  private eraseOlderKeys(): void {
    const { disk, keyring } = this;
    const older = keyring.batches.slice(0, -1).map(({ keys }) => refillKeysPath(keys.batch));
    const stale = older.filter((path) => disk.exists(path));
    if (stale.length === 0) return;
    // A killed predecessor may have left the newest batch unsynced.
    disk.open(batchFiles(keyring.newest.batch).node, 'create').close();
    disk.syncNow();
    shred(disk, stale);
  }

  /** One rename brings in the batch and its chain key together. */
  private commit(head: Head, openedWith: RefillKeys): void {
    const { disk, keyring } = this;
    // `keys add` may have brought a batch, and fresh keys, since the parcel was opened.
    keyring.refresh();
    if (readRefillKeys(disk, keyring.newest.batch)?.chain !== openedWith.chain) throw new ParcelRefusal('replayed');
    if (head.terms.leaving) return disk.rename(`${UNPACKED}/${REFILL_KEYS_FILE}`, refillKeysPath(keyring.newest.batch));
    this.checkBatch(head);
    const { folder } = batchFiles(head.batch);
    // What a power cut kept of an earlier try.
    if (disk.exists(folder)) disk.remove(folder);
    disk.rename(UNPACKED, folder);
  }

  /** The rules of `keys add`, and all that the node would fail to load. */
  private checkBatch(head: Head): void {
    const { disk, keyring } = this;
    const files = batchFiles(head.batch);
    const unpacked = (path: string): string => path.replace(files.folder, UNPACKED);
    const text = (path: string): [string, string] => [readText(disk, unpacked(path)), `the parcel's ${path}`];
    const keys = decodeNodeKeys(...text(files.node));
    const conflict = keyring.conflictWith(keys);
    if (conflict) throw new ParcelRefusal('unfit', `its batch ${conflict.replace(/\.$/, '')}`);
    if (keys.batch !== head.batch || keys.sequence !== head.sequence || keyring.byId(keys.batch))
      throw new ParcelRefusal('unfit');
    this.checkList(keys.role !== 'device');
    if (keys.role === 'server') {
      if (decodeManifest(...text(files.manifest)).batch !== keys.batch) throw new ParcelRefusal('unfit');
      return;
    }
    for (const kind of keyFileKinds(keys))
      new KeyFile(disk, unpacked(keyFilePath(keys.batch, kind)), keyFileShape(keys, kind), 'read').close();
  }

  private checkList(expected: boolean): void {
    const path = `${UNPACKED}/${PACKING_LIST_FILE}`;
    if (this.disk.exists(path) !== expected) throw new ParcelRefusal('unsupported');
    if (expected) decodePackingList(readText(this.disk, path), `the parcel's ${PACKING_LIST_FILE}`);
  }

  /** Invariant 1: no second copy of a pad stays behind. */
  private discard(): void {
    const { disk } = this;
    if (!disk.exists(UNPACKED)) return;
    shred(
      disk,
      disk.list(UNPACKED).map((name) => `${UNPACKED}/${name}`),
    );
    disk.remove(UNPACKED);
  }
}
