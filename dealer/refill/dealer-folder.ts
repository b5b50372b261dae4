// The dealer's folder: the last manifest, two keys for each node, and the parcels that have yet to be handed over.
// Dealing is safe to stop at any step, because one file records a batch together with the chain keys that follow it.
import { bundleName, bundlesIn, type Bundle } from '../../platform/parcels/papers.js';
import { readText, replaceFile, type Disk } from '../../platform/storage/disk.js';
import { openDocument, sealDocument, type DocumentFormat } from '../../protocol/batch/document.js';
import { decodeManifest, encodeManifest, type Manifest } from '../../protocol/batch/manifest.js';
import type { Fleet } from '../../protocol/fleet/fleet.js';
import { MAX_PARCEL_BYTES, parcelSize, PIECE_BYTES } from '../../protocol/parcels/format.js';
import { formatBytes } from '../../protocol/text/wording.js';
import { HushsumError, invariant } from '../../scheme/error.js';
import type { BatchPlan } from '../deal/batch-plan.js';
import { dealPlan, type DealControls, type DealtBatch } from '../deal/deal.js';
import { keyBytes } from '../deal/holders.js';
import { recipientsOf, type NodeRecord, type Recipient } from './recipients.js';
import { Shipment } from './shipment.js';

const STATE = 'dealer.json';
const OUTBOX = 'outbox';
/** Where folders to be carried wait, inside their destination, until the batch is committed. */
const STAGING = '.hushsum-incomplete-refill-';
/** More than the documents in a relay's parcel take. */
const DOCUMENT_BYTES = 1 << 26;

/** What is left to do of the last run. */
export interface Unfinished {
  /** Tells a repeat of the same command from another. */
  request: string;
  /** Where its carried folders go, as the caller named it. */
  out: string | null;
}

interface DealerState {
  /** Its exact text. */
  manifest: string;
  smallPieces: boolean;
  records: NodeRecord[];
  /** The committed bundles in the outbox. Any other is from a run that did not get that far, and never leaves. */
  bundles: string[];
  unfinished: Unfinished | null;
}

const FORMAT: DocumentFormat<DealerState> = { name: 'hushsum-dealer', versions: [(stored: DealerState) => stored] };

export interface RefillOptions extends DealControls {
  /** For the folders to be carried, and an external broker's files. */
  out?: Disk;
  unfinished?: Unfinished;
  /** Once set, it holds for every later batch. */
  smallPieces?: boolean;
}

function synced(disk: Disk): Promise<void> {
  return new Promise((resolve, reject) => disk.sync((error) => (error ? reject(error) : resolve())));
}

function save(disk: Disk, state: DealerState): void {
  replaceFile(disk, STATE, Buffer.from(sealDocument(FORMAT, state).text));
  // For `provision --after`. Nothing here reads it.
  const copy = 'manifest.json';
  if (!disk.exists(copy) || readText(disk, copy) !== state.manifest)
    replaceFile(disk, copy, Buffer.from(state.manifest));
}

export function isDealerFolder(disk: Disk): boolean {
  return disk.exists(STATE);
}

/** Starts afresh from a batch that is carried to every node. */
export function startDealerFolder(disk: Disk, manifest: Manifest, records: NodeRecord[], smallPieces: boolean): void {
  save(disk, { manifest: encodeManifest(manifest).text, smallPieces, records, bundles: [], unfinished: null });
}

/** The caller keeps other runs away from the folder. */
export class DealerFolder {
  /** The last batch that was committed. */
  last: DealtBatch;
  private state: DealerState;

  constructor(readonly disk: Disk) {
    if (!isDealerFolder(disk)) {
      throw new HushsumError(
        `${disk.describe('')} is not a dealer's folder. Make one with "hushsum provision --dealer", adding --after for a fleet that is running.`,
        'wrong-folder',
      );
    }
    this.state = openDocument(FORMAT, readText(disk, STATE), disk.describe(STATE)).body;
    this.last = decodeManifest(this.state.manifest, disk.describe(STATE));
    // A killed run may have left its commit unsynced, and parcels must not leave before it is durable.
    disk.open(STATE, 'create').close();
    disk.syncNow();
    this.clearOutbox();
  }

  get smallPieces(): boolean {
    return this.state.smallPieces;
  }

  get unfinished(): Unfinished | null {
    return this.state.unfinished;
  }

  /** Oldest first. */
  get undelivered(): Bundle[] {
    return bundlesIn(this.disk, OUTBOX).filter((bundle) => this.state.bundles.includes(bundleName(bundle)));
  }

  /** `carry` names the nodes that get fresh keys although they have some. */
  recipients(fleet: Fleet, carry: readonly string[] = []): Recipient[] {
    const { manifest } = this.last;
    return recipientsOf(
      fleet,
      { fleet: manifest.fleet, sequence: manifest.sequence, records: this.state.records },
      carry,
    );
  }

  /** Deals and commits the batch after the last. Then `publish` its folders, hand over what is `undelivered`, and `finish`. */
  async deal(plan: BatchPlan, recipients: Recipient[], options: RefillOptions = {}): Promise<DealtBatch> {
    const { disk } = this;
    const { out, unfinished = null, smallPieces = this.state.smallPieces } = options;
    invariant(plan.sequence === this.last.manifest.sequence + 1, 'the chain keys are those of the batch before');
    const folders: Shipment['open'] = (folder, path, mode) => {
      invariant(out, 'a batch with folders to carry has a place for them');
      return out.open([`${STAGING}${shipment.batch}`, folder, path].filter(Boolean).join('/'), mode);
    };
    const shipment: Shipment = new Shipment(
      plan,
      recipients,
      { folders, parcel: (path, mode) => disk.open(`${OUTBOX}/${path}`, mode) },
      smallPieces,
    );
    const discard = (): void => {
      this.clearOutbox();
      for (const name of out?.list('') ?? []) if (name.startsWith(STAGING)) out?.remove(name);
    };
    discard();
    expectRoom(plan, (shipment.travelsWithServer && out) || disk, smallPieces);

    let dealt: DealtBatch, records: NodeRecord[];
    try {
      dealt = await dealPlan(plan, options, shipment);
      records = shipment.finish();
      await synced(disk);
      if (out) await synced(out);
      options.signal?.throwIfAborted();
    } catch (error) {
      shipment.wipe();
      if (error instanceof HushsumError || error === options.signal?.reason) discard();
      throw error;
    }
    // A fresh server has no list for earlier parcels, and nodes step over the batches that they miss.
    const bundles = shipment.travelsWithServer ? [] : [...this.state.bundles, bundleName({ ...plan, ...dealt })];
    this.commit({ manifest: encodeManifest(dealt.manifest).text, smallPieces, records, bundles, unfinished });
    return (this.last = dealt);
  }

  /** Shows the last batch's folders in `out`, if they still wait there. */
  publish(out: Disk): void {
    const staging = `${STAGING}${this.last.batch}`;
    if (!out.exists(staging)) return;
    for (const name of out.list(staging)) out.rename(`${staging}/${name}`, name);
    out.syncNow();
    out.remove(staging);
    out.syncNow();
  }

  /** The bundle is in other hands, or will never be taken. */
  delivered(bundle: Bundle): void {
    this.commit({ ...this.state, bundles: this.state.bundles.filter((name) => name !== bundleName(bundle)) });
  }

  finish(): void {
    if (this.state.unfinished) this.commit({ ...this.state, unfinished: null });
  }

  private commit(state: DealerState): void {
    save(this.disk, state);
    this.state = state;
    this.clearOutbox();
  }

  private clearOutbox(): void {
    for (const name of this.disk.list(OUTBOX))
      if (!this.state.bundles.includes(name)) this.disk.remove(`${OUTBOX}/${name}`);
  }
}

function expectRoom(plan: BatchPlan, disk: Disk, smallPieces: boolean): void {
  const { device, relay, total } = keyBytes(plan, plan.rounds);
  const devicePiece = smallPieces ? PIECE_BYTES.small : PIECE_BYTES.large;
  const largest = Math.max(parcelSize(device, devicePiece), parcelSize(relay, PIECE_BYTES.large));
  if (largest + DOCUMENT_BYTES > MAX_PARCEL_BYTES) {
    throw new HushsumError(
      `A parcel of this batch would take ${formatBytes(largest)}, and the most is ${formatBytes(MAX_PARCEL_BYTES - DOCUMENT_BYTES)}. Deal fewer rounds at a time.`,
      'too-large',
    );
  }
  const needed = parcelSize(total, devicePiece);
  if (!disk.exists('') || needed <= disk.freeBytes()) return;
  throw new HushsumError(
    `This batch needs ${formatBytes(needed)}, but the disk of ${disk.describe('')} has ${formatBytes(disk.freeBytes())} free. Deal fewer rounds, or free some space.`,
    'disk-full',
  );
}
