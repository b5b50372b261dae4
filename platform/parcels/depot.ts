// Takes parcels in, from a parent, over HTTP or from a file. It stores only what the dealer has vouched for.
import type { Label } from '../../protocol/parcels/documents.js';
import { HEAD_BYTES, type Head } from '../../protocol/parcels/format.js';
import { ParcelRefusal } from '../../protocol/parcels/refusal.js';
import { Fingerprint } from '../../protocol/parcels/secrets.js';
import { grouped } from '../../protocol/text/wording.js';
import { HushsumError } from '../../scheme/error.js';
import type { Host } from '../node/driver.js';
import { isSyncDue, STEP_BYTES, type Chores, type Steps } from './chores.js';
import type { Installer } from './installer.js';
import { PARCELS, readPart, sizeOf, writePart, type ParcelName, type AnyKeyring } from './papers.js';
import { pathOf, type Shelf, type Slot } from './shelf.js';

/** A parcel as its sender describes it. */
export interface Announced extends ParcelName {
  size: number;
}

/** How many bytes have arrived; `stored` once the whole is checked and durable; or why it was refused. */
export type Arrival = number | 'stored' | ParcelRefusal;

export interface DepotEvents {
  /** The node's own parcel is installed, and durable. */
  installed(head: Head): void;
  /** A child's parcel has come onto the shelf, or has been found damaged and left it. */
  shelfChanged(): void;
}

/** Parcels leave rounds this much of the disk, and room for so many vectors beyond one for each child. */
const RESERVE_BYTES = 1 << 20;
const RESERVE_VECTORS = 40;

function asRefusal(error: unknown): ParcelRefusal {
  if (error instanceof ParcelRefusal) return error;
  if (!(error instanceof HushsumError)) throw error;
  if (error.code === 'disk-full') return new ParcelRefusal('no-room');
  return new ParcelRefusal(error.code === 'disk' ? 'no-room' : 'unsupported', error.message.replace(/\.$/, ''));
}

export class Depot {
  /** The node's own parcel that is arriving. There is one at most. */
  private own?: Head;
  /** Those who wait for a whole parcel to be checked, by its path. */
  private readonly checking = new Map<string, ((arrival: Arrival) => void)[]>();
  private installing = false;

  constructor(
    private readonly host: Host,
    private readonly keyring: AnyKeyring,
    private readonly parts: { installer: Installer; shelf: Shelf; chores: Chores },
    private readonly events: DepotEvents,
    private readonly reserveBytes = RESERVE_BYTES,
  ) {}

  /** Where a transfer resumes. */
  received(parcel: Announced): number {
    try {
      return this.resume(parcel);
    } catch (error) {
      asRefusal(error);
      return 0;
    }
  }

  /** Bytes at any offset but the one that is due change nothing, and the answer says which that is. */
  receive(parcel: Announced, offset: number, bytes: Uint8Array, done: (arrival: Arrival) => void): void {
    const path = pathOf(parcel, 'part');
    const waiting = this.checking.get(path);
    if (waiting) return void waiting.push(done);
    let arrival: Arrival;
    try {
      arrival = this.append(parcel, offset, bytes);
    } catch (error) {
      arrival = asRefusal(error);
    }
    if (arrival === parcel.size) this.adopt(parcel, path, done);
    else if (typeof arrival === 'number' && isSyncDue(offset, bytes.length)) this.host.whenDurable(() => done(arrival));
    else done(arrival);
  }

  /** Checks a whole parcel in a file, and installs or shelves it. The file goes, unless only room was lacking. */
  adopt(parcel: Announced, path: string, done: (arrival: Arrival) => void): void {
    const waiting = [done];
    this.checking.set(path, waiting);
    this.parts.chores.add(this.take(parcel, path), (outcome) => {
      this.checking.delete(path);
      const arrival = outcome instanceof HushsumError ? asRefusal(outcome) : 'stored';
      const head = outcome instanceof HushsumError ? undefined : outcome;
      if (head) this.host.disk.syncNow();
      if (arrival === 'stored' || arrival.reason !== 'no-room') this.host.disk.remove(path);
      if (head) this.events.installed(head);
      else if (arrival === 'stored') this.events.shelfChanged();
      for (const call of waiting) call(arrival);
    });
  }

  /** Checks a parcel on the shelf again, and drops it if the disk has damaged it. */
  recheck(slot: Slot): void {
    const path = pathOf(slot, 'parcel');
    if (!slot.label) return;
    this.parts.chores.add(this.verify(path, slot.label), (outcome) => {
      if (outcome === undefined || slot.state !== 'held') return;
      this.host.notice(
        'error',
        'parcel-lost',
        `${this.host.disk.describe(path)} is damaged, and was removed. Check the disk.`,
      );
      this.host.disk.remove(path);
      slot.state = 'absent';
      this.events.shelfChanged();
    });
  }

  /** Removes the parcels of batches that are over, and all but the one of the node's own that may still be arriving. */
  sweep(): void {
    const { disk } = this.host;
    const { installer, shelf } = this.parts;
    if (this.own && this.own.sequence <= (installer.keys?.sequence ?? Infinity)) this.own = undefined;
    for (const batch of disk.list(PARCELS).filter((name) => /^[0-9a-f]{16}$/.test(name))) {
      const own = pathOf({ batch, node: installer.node }, 'part');
      const arriving = disk.exists(own) && !this.keyring.byId(batch) && (this.own?.batch ?? batch) === batch;
      if (arriving || this.checking.has(own)) continue;
      if (!shelf.rack(batch)) disk.remove(`${PARCELS}/${batch}`);
      else if (disk.exists(own)) disk.remove(own);
    }
  }

  /** Undefined if the parcel is not needed any more. */
  private labelOf(parcel: Announced): Label | undefined {
    const slot = this.parts.shelf.slot(parcel);
    if (!slot?.label) throw new ParcelRefusal('unlisted');
    if (slot.label.size !== parcel.size) {
      throw new ParcelRefusal(
        'wrong-size',
        `it has ${grouped(parcel.size)} bytes, but the dealer listed ${grouped(slot.label.size)}`,
      );
    }
    return slot.state === 'absent' ? slot.label : undefined;
  }

  private resume(parcel: Announced): number {
    const { disk } = this.host;
    const { installer } = this.parts;
    const path = pathOf(parcel, 'part');
    const size = sizeOf(disk, path);
    try {
      const known = this.own?.batch === parcel.batch && this.own.size === parcel.size;
      if (size > 0 && parcel.node === installer.node && !known) {
        this.own = installer.openHead(readPart(disk, path, 0, HEAD_BYTES), parcel.batch, parcel.size);
      }
      return size <= parcel.size ? size : 0;
    } catch (error) {
      // A power cut may have torn its head. The next authentic one replaces it.
      asRefusal(error);
      return 0;
    }
  }

  private append(parcel: Announced, offset: number, bytes: Uint8Array): number | 'stored' {
    const { disk } = this.host;
    const { installer } = this.parts;
    const isOwn = parcel.node === installer.node;
    if (!isOwn && !this.labelOf(parcel)) return 'stored';
    if (offset + bytes.length > parcel.size) throw new ParcelRefusal('wrong-size');
    const due = this.resume(parcel);
    if (offset !== due || due === parcel.size) return due;
    const path = pathOf(parcel, 'part');
    const head = isOwn && offset === 0 ? installer.openHead(bytes, parcel.batch, parcel.size) : undefined;
    if (offset === 0 && disk.exists(path)) disk.remove(path);
    if (head) {
      this.own = head;
      this.sweep();
    }
    // A node's own parcel is on the disk twice while it is unpacked.
    this.expectRoom(parcel.size - offset + (isOwn ? parcel.size : 0));
    try {
      writePart(disk, path, offset, bytes);
    } catch (error) {
      // Half a parcel must not keep the disk full under a round.
      if (error instanceof HushsumError) disk.remove(path);
      throw error;
    }
    return offset + bytes.length;
  }

  private expectRoom(bytes: number): void {
    const keys = this.keyring.newest;
    const vectors = RESERVE_VECTORS + (keys.role === 'relay' ? keys.members.length : 0);
    if (this.host.disk.freeBytes() < bytes + this.reserveBytes + 4 * keys.symbols * vectors)
      throw new ParcelRefusal('no-room');
  }

  private *take(parcel: Announced, path: string): Steps<Head | undefined> {
    const { disk } = this.host;
    const { installer, shelf } = this.parts;
    if (parcel.node === installer.node) {
      while (this.installing) yield 'sync';
      const head = installer.openHead(readPart(disk, path, 0, HEAD_BYTES), parcel.batch, parcel.size);
      this.expectRoom(parcel.size);
      this.installing = true;
      try {
        yield* installer.install(path, head);
      } finally {
        this.installing = false;
      }
      return head;
    }
    try {
      const label = this.labelOf(parcel);
      if (!label) return;
      yield* this.verify(path, label);
      // Opening it makes the sync cover what an earlier process wrote.
      disk.open(path, 'write').close();
      yield 'sync';
      if (!this.labelOf(parcel)) return;
      disk.rename(path, pathOf(parcel, 'parcel'));
    } catch (error) {
      // Meanwhile the child may have got it from another relay, which removes the file.
      if (error instanceof HushsumError && shelf.slot(parcel)?.state === 'taken') return;
      throw error;
    }
    yield 'sync';
    const slot = shelf.slot(parcel);
    if (slot?.state === 'absent') slot.state = 'held';
    return;
  }

  private *verify(path: string, label: Label): Steps {
    const fingerprint = new Fingerprint(label.key);
    for (let at = 0; at < label.size; at += STEP_BYTES) {
      if (at > 0) yield;
      fingerprint.add(readPart(this.host.disk, path, at, STEP_BYTES));
    }
    if (fingerprint.finish() !== label.fingerprint)
      throw new ParcelRefusal('damaged', 'it is not the parcel that the dealer listed');
  }
}
