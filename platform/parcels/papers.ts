// Where a node keeps what parcels need, and the reading of its refill keys and packing lists.
import { batchFiles, type BatchTerms } from '../../protocol/batch/node-keys.js';
import {
  decodePackingList,
  decodeRefillKeys,
  PACKING_LIST_FILE,
  REFILL_KEYS_FILE,
  type PackingList,
  type RefillKeys,
} from '../../protocol/parcels/documents.js';
import type { Keyring } from '../keys/keyring.js';
import { readText, type Disk } from '../storage/disk.js';

/** What parcels need of a keyring, whatever the node's role. */
export type AnyKeyring = Pick<Keyring, 'batches' | 'newest' | 'refresh' | 'conflictWith' | 'byId' | 'roundsAfter'>;

/** One node's parcel of one batch. `node` is a `nodeId`. */
export interface ParcelName {
  batch: string;
  node: string;
}

export const PARCELS = 'parcels';
/** Parcels that a command has put into the server's folder, in one `bundleName` folder for each batch. */
export const INBOX = `${PARCELS}/inbox`;
/** The list that a relay was given on leaving the fleet. */
export const FAREWELL = `${PARCELS}/farewell.json`;

const WIPE_STEP_BYTES = 1 << 18;

export function refillKeysPath(batch: string): string {
  return `${batchFiles(batch).folder}/${REFILL_KEYS_FILE}`;
}

function packingListPath(batch: string): string {
  return `${batchFiles(batch).folder}/${PACKING_LIST_FILE}`;
}

/** All the parcels of one batch lie in a folder of this name, from the dealer to the server's inbox. */
export function bundleName({ sequence, batch }: Pick<BatchTerms, 'sequence' | 'batch'>): string {
  return `${sequence}-${batch}`;
}

export interface Bundle {
  folder: string;
  sequence: number;
  batch: string;
  /** Node ids in the order of handing over: the server lists the others, and a relay at once asks for its devices'. */
  stages: [server: string[], devices: string[], relays: string[]];
}

/** The bundles in a folder, oldest first. */
export function bundlesIn(disk: Disk, parent: string): Bundle[] {
  const bundles = disk.list(parent).flatMap((name): Bundle[] => {
    const [, sequence, batch] = /^(\d{1,10})-([0-9a-f]{16})$/.exec(name) ?? [];
    if (!batch) return [];
    const folder = parent === '' ? name : `${parent}/${name}`;
    const nodes = disk.list(folder).flatMap((file) => /^(.+)\.parcel$/.exec(file)?.[1] ?? []);
    const stage = (role: string): string[] => nodes.filter((node) => node.split('.')[0] === role);
    return [{ folder, sequence: Number(sequence), batch, stages: [stage('server'), stage('device'), stage('relay')] }];
  });
  return bundles.sort((a, b) => a.sequence - b.sequence);
}

/** The files for parcels in a folder that is carried by hand. They are installed with its batch. Throws at a damaged one. */
export function carriedPapers(source: Disk, batch: string): string[] {
  readRefillKeys(source, batch);
  readPackingLists(source, [batch]);
  const parcels = bundlesIn(source, INBOX).flatMap(({ folder, stages }) =>
    stages.flat().map((node) => `${folder}/${node}.parcel`),
  );
  return [...[refillKeysPath(batch), packingListPath(batch)].filter((path) => source.exists(path)), ...parcels];
}

/** Undefined if the newest batch did not come from a dealer's folder. */
export function readRefillKeys(disk: Disk, newest: string): RefillKeys | undefined {
  const path = refillKeysPath(newest);
  return disk.exists(path) ? decodeRefillKeys(readText(disk, path), disk.describe(path)) : undefined;
}

/** Oldest first. */
export function readPackingLists(disk: Disk, batches: readonly string[]): PackingList[] {
  return [...batches.map(packingListPath), FAREWELL]
    .filter((path) => disk.exists(path))
    .map((path) => decodePackingList(readText(disk, path), disk.describe(path)))
    .sort((a, b) => a.sequence - b.sequence);
}

/** Overwrites files that hold secrets, and removes them once that is durable. */
export function shred(disk: Disk, paths: readonly string[]): void {
  if (paths.length === 0) return;
  for (const path of paths) {
    const file = disk.open(path, 'write');
    try {
      const zeros = Buffer.alloc(Math.min(WIPE_STEP_BYTES, file.size));
      for (let at = 0; at < file.size; at += zeros.length) file.write(zeros.subarray(0, file.size - at), at);
    } finally {
      file.close();
    }
  }
  disk.syncNow();
  for (const path of paths) disk.remove(path);
}

/** Up to `length` bytes of a file, fewer at its end. */
export function readPart(disk: Disk, path: string, offset: number, length: number): Buffer {
  const file = disk.open(path, 'read');
  try {
    const bytes = Buffer.allocUnsafe(Math.max(0, Math.min(length, file.size - offset)));
    return bytes.subarray(0, file.read(bytes, offset));
  } finally {
    file.close();
  }
}

export function writePart(disk: Disk, path: string, offset: number, bytes: Uint8Array): void {
  const file = disk.open(path, offset === 0 ? 'create' : 'write');
  try {
    file.write(bytes, offset);
  } finally {
    file.close();
  }
}

export function sizeOf(disk: Disk, path: string): number {
  if (!disk.exists(path)) return 0;
  const file = disk.open(path, 'read');
  file.close();
  return file.size;
}
