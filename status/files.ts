// Verifies every checksum in a node's folder, and counts the rounds that its keys still cover.
import { statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Disk } from '../platform/storage/disk.js';
import { readJournal } from '../platform/storage/journal.js';
import type { Batch, Keyring } from '../platform/keys/keyring.js';
import { keyFileKinds, keyFilePath } from '../platform/keys/kinds.js';
import type { Role } from '../protocol/wire/names.js';
import { batchFiles, lastRound } from '../protocol/batch/node-keys.js';
import { counted, grouped } from '../protocol/text/wording.js';
import { readRegister, readReports } from '../relay/store/inspect.js';
import { checkSegments } from '../relay/store/segment-list.js';
import { readPackingLists, readRefillKeys } from '../platform/parcels/papers.js';
import { readRevocations } from '../relay/revocations.js';
import { HushsumError } from '../scheme/error.js';
import { serverBatch } from '../server/rounds/batches.js';
import { isForeignDevice, readPosition, type Position } from './position.js';

export interface FileFindings {
  /** Each names a file and a cure. */
  faults: string[];
  /** The last round that the node took part in, or 0. Null if its journals cannot tell. */
  round: number | null;
  /** By batch id: the later rounds that it has sound keys for. */
  roundsLeft: Map<string, number>;
}

const SEE_GUIDE = 'See "A damaged file" in docs/operations.md.';
/** A running node may be overwriting or removing what is being read, so only a fault that lasts this long counts. */
const SECOND_LOOK_MS = 50;
/** An erasure is one stretch of rounds, so this many second looks outlast it. Real damage would use them all up. */
const MAX_SECOND_LOOKS = 8;

/** The outcome of `read`, or its complaint if it fails twice. */
export async function lookTwice<T>(read: () => T, faults: string[]): Promise<T | undefined> {
  for (let look = 1; ; look++) {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof HushsumError)) throw error;
      if (look === 2) return void faults.push(error.message);
    }
    await sleep(SECOND_LOOK_MS);
  }
}

function readWhole(disk: Disk, path: string): void {
  const records = readJournal(disk, path);
  while (!records.next().done);
}

function checkReports(disk: Disk): void {
  const { unsealed } = readRegister(disk);
  const chunks = readReports(disk, (round) => unsealed.has(round));
  while (!chunks.next().done);
}

async function checkJournals(disk: Disk, faults: string[]): Promise<void> {
  for (const folder of ['state', 'results']) {
    const names = (await lookTwice(() => disk.list(folder), faults)) ?? [];
    for (const name of names.filter((each) => /\.(log|journal)$/.test(each))) {
      await lookTwice(() => readWhole(disk, `${folder}/${name}`), faults);
    }
  }
}

/** Counts rounds and remembers the ends, so that memory does not grow with the damage. */
class RoundTally {
  count = 0;
  first = 0;
  last = 0;

  add(round: number): void {
    if (this.count++ === 0) this.first = round;
    this.last = round;
  }

  toString(): string {
    const [first, last] = [grouped(this.first), grouped(this.last)];
    return this.count === 1 ? `round ${first}` : `${counted(this.count, 'round')} from ${first} to ${last}`;
  }
}

/** Reads every round of a batch, and returns how many rounds after `position` can still use it. */
async function checkBatch(
  disk: Disk,
  keyring: Keyring,
  batch: Batch,
  position: Position | undefined,
  faults: string[],
): Promise<number> {
  const { keys } = batch;
  const files = batch.files.map((file) => ({
    name: file.name,
    file,
    damaged: new RoundTally(),
    blank: new RoundTally(),
  }));
  let secondLooks = 0;
  let usable = 0;
  for (let round = keys.firstRound; round <= lastRound(keys); round++) {
    const ahead = round > (position?.last ?? Infinity) && keyring.forRound(round) === batch;
    let sound = true;
    for (const { file, damaged, blank } of files) {
      let state = file.check(round);
      if (state === 'damaged' && secondLooks++ < MAX_SECOND_LOOKS)
        state = await sleep(SECOND_LOOK_MS).then(() => file.check(round));
      if (state === 'damaged') damaged.add(round);
      if (state === 'erased' && ahead && round > position!.highest) blank.add(round);
      sound &&= state === 'sound';
    }
    if (ahead && sound) usable++;
  }
  for (const { name, damaged, blank } of files) {
    if (damaged.count > 0)
      faults.push(`${name} is damaged: the keys for ${damaged.toString()} do not match their checksums. ${SEE_GUIDE}`);
    // A node notes a round before it erases its keys, and it may have moved on during the scan.
    if (
      blank.count > 0 &&
      blank.last > ((await lookTwice(() => readPosition(disk, keys.role), faults))?.highest ?? Infinity)
    ) {
      faults.push(
        `${name} is blank for ${blank.toString()}, which this node has no record of using. A power cut zeroed them, or a journal was lost. ${SEE_GUIDE}`,
      );
    }
  }
  return usable;
}

/** Key files are dealt with mode 0600, but a copy through a memory stick or an archive can lose that. */
function checkPrivacy(disk: Disk, { keys }: Batch, faults: string[]): void {
  const others = (path: string): number => (statSync(disk.describe(path), { throwIfNoEntry: false })?.mode ?? 0) & 0o7;
  const paths = batchFiles(keys.batch);
  const reachable = ['', 'batches', paths.folder].every((folder) => others(folder) & 1);
  const readable = [paths.node, ...keyFileKinds(keys).map((kind) => keyFilePath(keys.batch, kind))].some(
    (path) => others(path) & 4,
  );
  if (process.platform === 'win32' || !reachable || !readable) return;
  faults.push(`Every user of this machine can read the keys in ${disk.describe('')}. Close it with "chmod -R go=".`);
}

/** Verifies every checksum in a node's folder, a block at a time. Without a keyring, only the journals'. */
export async function checkFiles(disk: Disk, role: Role, keyring: Keyring | undefined): Promise<FileFindings> {
  const faults: string[] = [];
  if (!isForeignDevice(disk, role)) await checkJournals(disk, faults);
  if (role === 'relay') {
    await lookTwice(() => readRevocations(disk), faults);
    await lookTwice(() => checkSegments(disk), faults);
    await lookTwice(() => checkReports(disk), faults);
  }
  const position = await lookTwice(() => readPosition(disk, role), faults);
  const roundsLeft = new Map<string, number>();
  for (const batch of keyring?.batches ?? []) {
    const { keys } = batch;
    checkPrivacy(disk, batch, faults);
    if (keys === keyring?.newest) await lookTwice(() => readRefillKeys(disk, keys.batch), faults);
    await lookTwice(() => readPackingLists(disk, [keys.batch]), faults);
    if (keys.role === 'server') await lookTwice(() => serverBatch(disk, keys), faults);
    roundsLeft.set(keys.batch, await checkBatch(disk, keyring!, batch, position, faults));
  }
  return { faults: [...new Set(faults)], round: position?.last ?? null, roundsLeft };
}
