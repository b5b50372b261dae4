// The children's parcels that a parent holds: which it may store, which it has, and when each goes.
import { eras, lastRound } from '../../protocol/batch/node-keys.js';
import { nodeId, type Child, type Label, type Listed, type PackingList } from '../../protocol/parcels/documents.js';
import type { Disk } from '../storage/disk.js';
import type { Chores, Steps } from './chores.js';
import { PARCELS, readPackingLists, type ParcelName, type AnyKeyring } from './papers.js';

/** The suffix of a parcel's file: still arriving, whole and checked, or an empty mark that the child has the batch. */
type Stage = 'part' | 'parcel' | 'taken';

/** One node's place in one packing list. */
export interface Slot extends ParcelName {
  label: Label | null;
  state: 'absent' | 'held' | 'taken';
}

export interface ChildSlot extends Slot {
  child: Child;
  /** For a relay, its devices. One that has moved is the same slot under both its relays. */
  devices: Slot[];
}

/** A packing list whose batch has rounds left. */
export interface Rack {
  list: PackingList;
  /** By name, in the list's order. */
  children: Map<string, ChildSlot>;
  byNode: Map<string, Slot>;
  loadedAt: number;
}

export function pathOf({ batch, node }: ParcelName, stage: Stage): string {
  return `${PARCELS}/${batch}/${node}.${stage}`;
}

export class Shelf {
  /** Oldest first. */
  racks: Rack[] = [];
  /** Every installed list, oldest first, whether or not its rounds are over. */
  lists: PackingList[] = [];
  /** The round at which a rack next falls out of use. */
  reviewAt = Infinity;

  constructor(
    private readonly disk: Disk,
    private readonly keyring: AnyKeyring,
    private readonly chores: Chores,
  ) {}

  reload(round: number, now: number): void {
    const batches = this.keyring.batches.map(({ keys }) => keys);
    this.lists = readPackingLists(
      this.disk,
      batches.map(({ batch }) => batch),
    );
    const finalRound = (list: PackingList): number =>
      Math.min(
        lastRound(list),
        ...[...this.lists, ...batches]
          .filter(({ sequence }) => sequence > list.sequence)
          .map(({ firstRound }) => firstRound - 1),
      );
    const live = this.lists.filter((list) => finalRound(list) >= Math.max(list.firstRound, round));
    this.racks = live.map((list) => this.rack(list.batch) ?? this.load(list, now));
    this.reviewAt = Math.min(...live.map((list) => finalRound(list) + 1));
  }

  rack(batch: string): Rack | undefined {
    return this.racks.find(({ list }) => list.batch === batch);
  }

  slot({ batch, node }: ParcelName): Slot | undefined {
    return this.rack(batch)?.byNode.get(node);
  }

  /** Whether a takeover ends the link keys of one batch by the time that `batch` begins. */
  voids(keyBatch: string | undefined, batch: string): boolean {
    const all = eras(this.keyring.batches.map(({ keys }) => keys));
    const eraOf = (id?: string): number => all.findIndex((era) => era.some((keys) => keys.batch === id));
    return keyBatch !== undefined && eraOf(keyBatch) < eraOf(batch);
  }

  /** The child has this slot's batch, so its parcel is of no more use. Returns whether that is news. */
  markTaken(slot: Slot): boolean {
    if (slot.state === 'taken') return false;
    slot.state = 'taken';
    // One word from a relay frees all its devices' parcels, and removing them at once would hold up a round.
    this.chores.add(this.clear(slot), () => undefined);
    return true;
  }

  /** Without the mark a restart costs one needless transfer, so it may fail, and no round's sync waits for it. */
  private *clear(slot: Slot): Steps {
    for (const stage of ['part', 'parcel'] as const) this.disk.remove(pathOf(slot, stage));
    yield;
    if (!this.rack(slot.batch)) return;
    this.disk.open(pathOf(slot, 'taken'), 'create').close();
    this.disk.abandon(pathOf(slot, 'taken'));
  }

  private load(list: PackingList, now: number): Rack {
    const { batch } = list;
    const files = new Set(this.disk.list(`${PARCELS}/${batch}`));
    const byNode = new Map<string, Slot>();
    const slotOf = (role: 'device' | 'relay', { name, parcel }: Listed): Slot => {
      const node = nodeId(role, name);
      const state = files.has(`${node}.taken`) ? 'taken' : files.has(`${node}.parcel`) ? 'held' : 'absent';
      const slot = byNode.get(node) ?? { batch, node, label: parcel, state };
      byNode.set(node, slot);
      return slot;
    };
    const role = this.keyring.newest.role === 'server' ? 'relay' : 'device';
    const children = list.children.map((child): [string, ChildSlot] => [
      child.name,
      Object.assign(slotOf(role, child), { child, devices: child.devices.map((each) => slotOf('device', each)) }),
    ]);
    return { list, children: new Map(children), byNode, loadedAt: now };
  }
}
