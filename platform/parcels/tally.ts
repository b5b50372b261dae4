// Who lacks a batch: what a relay tells the server of it, and what the server makes of that.
import type { BatchProgress } from '../../protocol/parcels/progress.js';
import { grouped } from '../../protocol/text/wording.js';
import type { MessageOf } from '../../protocol/wire/messages.js';
import { packSet, setSize, unpackSet, type MemberSet } from '../../protocol/wire/roster.js';
import type { ChildSlot, Rack, Shelf } from './shelf.js';

/** `nameAfterMs` is how long a device must lack the batch to be named. Sooner, its name would show when it is away. */
export function progressOf(
  { list, children, loadedAt }: Rack,
  now: number,
  nameAfterMs: number,
): MessageOf<'parcelProgress'> {
  const slots = [...children.values()];
  const lacking = Uint8Array.from(slots, ({ child, state }) => Number(child.member && state !== 'taken'));
  return {
    type: 'parcelProgress',
    batch: list.batch,
    round: list.sequence,
    missing: slots.filter(({ label, state }) => label && state === 'absent').length,
    lacking: setSize(lacking),
    named: packSet(now >= loadedAt + nameAfterMs ? lacking : new Uint8Array(slots.length)),
  };
}

interface Word {
  missing: number;
  named: MemberSet;
  unnamed: number;
}

/** The server's record of its relays' last word on each batch. */
export class Tally {
  private readonly words = new WeakMap<ChildSlot, Word>();

  constructor(private readonly shelf: Shelf) {}

  hear(relay: string, { batch, missing, lacking, named: bits }: MessageOf<'parcelProgress'>): void {
    const rack = this.shelf.rack(batch);
    const slot = rack?.children.get(relay);
    const named = slot && unpackSet(bits, slot.devices.length);
    if (!rack || !slot || !named || lacking < setSize(named) || lacking > named.length) return;
    this.words.set(slot, { missing, named, unnamed: lacking - setSize(named) });

    // The server's copy stays while a relay might need it again. A device that moves has two relays.
    const spare = new Set(slot.devices.filter(({ state }) => state !== 'taken'));
    for (const other of [slot, ...rack.children.values()]) {
      if (spare.size === 0) return;
      const word = this.words.get(other);
      const unsure = !word || word.missing > 0 || word.unnamed > 0;
      other.devices.forEach((device, place) => (unsure || word.named[place]) && spare.delete(device));
    }
    for (const device of spare) this.shelf.markTaken(device);
  }

  report(round: number): BatchProgress[] {
    return this.shelf.racks.map(({ list, children }) => {
      const { batch, sequence, firstRound, threshold, minDevices } = list;
      const progress: BatchProgress = {
        batch,
        sequence,
        firstRound,
        begun: round >= firstRound,
        relays: [],
        devices: [],
        unnamedDevices: 0,
        fetching: [],
        problem: null,
      };
      const ready = { relays: 0, devices: 0 };
      for (const [name, slot] of children) {
        const word = this.words.get(slot);
        const members = slot.child.devices
          .map((device, place) => ({ ...device, place }))
          .filter(({ member }) => member);
        const named = members.filter(({ place }) => word?.named[place]).map((device) => device.name);
        const unnamed = word?.unnamed ?? members.filter(({ place }) => slot.devices[place]?.state !== 'taken').length;
        for (const device of named) progress.devices.push(device);
        progress.unnamedDevices += unnamed;
        if (word ? word.missing > 0 : [slot, ...slot.devices].some(({ state, label }) => label && state !== 'taken'))
          progress.fetching.push(name);
        if (!slot.child.member) continue;
        if (slot.state !== 'taken') progress.relays.push(name);
        else
          [ready.relays, ready.devices] = [
            ready.relays + 1,
            ready.devices + Math.max(0, members.length - named.length - unnamed),
          ];
      }
      const short = (has: number, needed: number, noun: string): string | null =>
        has < needed
          ? `a round needs ${grouped(needed)} ${noun} with batch ${batch}, and ${grouped(has)} ${has === 1 ? 'has' : 'have'} it`
          : null;
      progress.problem = short(ready.relays, threshold, 'relays') ?? short(ready.devices, minDevices, 'devices');
      return progress;
    });
  }
}
