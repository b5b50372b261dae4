// `provision --dealer`: a batch that is carried to every node, with the keys that let later ones travel as parcels.
import { relative, resolve, sep } from 'node:path';
import { lockFolder, type FolderLock } from '../../platform/node/folder-lock.js';
import { FolderDisk } from '../../platform/storage/folder-disk.js';
import { HushsumError, invariant } from '../../scheme/error.js';
import type { BatchPlan } from '../deal/batch-plan.js';
import { dealPlan, type BatchOutput, type DealControls, type DealtBatch } from '../deal/deal.js';
import { DealerFolder, isDealerFolder, startDealerFolder } from './dealer-folder.js';
import { recipientsOf } from './recipients.js';
import { Shipment } from './shipment.js';

/** The dealer's folder is kept, and the output is handed round and destroyed, so neither may hold the other. */
export function expectApart(dealer: string, out: string): void {
  const holds = (outer: string, inner: string): boolean =>
    relative(resolve(outer), resolve(inner)).split(sep)[0] !== '..';
  if (!holds(out, dealer) && !holds(dealer, out)) return;
  throw new HushsumError(
    `The dealer's folder ${dealer} is kept, and ${out} is handed out and destroyed. Give two folders, neither inside the other.`,
    'bad-argument',
  );
}

export async function lockDealerFolder(folder: string): Promise<FolderLock> {
  return lockFolder(folder, () => Promise.resolve('')).catch((error: unknown) => {
    if (!(error instanceof HushsumError) || error.code !== 'in-use') throw error;
    throw new HushsumError(`Another command is dealing from ${folder}. Try again when it has finished.`, 'in-use');
  });
}

/** Returns whether the fleet has had small pieces so far. */
function expectUsable(disk: FolderDisk, plan: BatchPlan): boolean {
  const folder = disk.describe('');
  if (!isDealerFolder(disk)) {
    if (disk.list('').every((name) => name === 'run' || name.endsWith('.new'))) return false;
    throw new HushsumError(`${folder} is not empty. Choose a new or empty folder for --dealer.`, 'bad-argument');
  }
  const { last, smallPieces } = new DealerFolder(disk);
  if (last.manifest.lineage === plan.lineage && last.manifest.sequence < plan.sequence) return smallPieces;
  throw new HushsumError(
    `${folder} is already a dealer's folder, at batch ${last.batch}. Go on from it with "hushsum refill", add "--after ${folder}" to carry a batch to every node, or choose another folder for a new fleet.`,
    'bad-argument',
  );
}

/** Deals into `output`, lets `publish` show it, and only then writes the dealer's folder. */
export async function dealFirstBatch(
  plan: BatchPlan,
  options: DealControls & { dealer: string; out: string; smallPieces?: boolean; durable?: boolean },
  output: BatchOutput & { publish(): Promise<void> },
): Promise<DealtBatch> {
  expectApart(options.dealer, options.out);
  const disk = new FolderDisk(options.dealer, options);
  if (!isDealerFolder(disk)) expectUsable(disk, plan);
  const lock = await lockDealerFolder(options.dealer);
  try {
    const smallPieces = expectUsable(disk, plan) || (options.smallPieces ?? false);
    const parcel = (): never => invariant(false, 'a batch that is carried to every node has no parcel') as never;
    const shipment = new Shipment(plan, recipientsOf(plan.fleet), { folders: output.open, parcel }, smallPieces);
    const dealt = await dealPlan(plan, options, shipment);
    const records = shipment.finish();
    await output.sync();
    await output.publish();
    try {
      startDealerFolder(disk, dealt.manifest, records, smallPieces);
    } catch (error) {
      if (!(error instanceof HushsumError)) throw error;
      throw new HushsumError(
        `${error.message} Without the dealer's folder this batch cannot be refilled, so destroy ${options.out} and deal again.`,
        { code: error.code, cause: error },
      );
    }
    return dealt;
  } finally {
    await lock.release();
  }
}
