// Who gets key files in a batch, and how large they are, as the dealer sees it before any node.json exists.
import { keyFileBytes } from '../../platform/keys/key-file.js';
import { filesHeld, type Holding, type KeyKind, type RoundSize } from '../../platform/keys/kinds.js';
import type { Layout } from '../../protocol/channels/layout.js';
import type { Fleet } from '../../protocol/fleet/fleet.js';

/** The part of a plan or a manifest that fixes the size of every key file. */
export interface KeyTerms {
  fleet: Fleet;
  layout: Layout;
  design: { sourceKeyRate: number };
  checked: boolean;
}

/** Nodes whose key files are alike. The first has the place `firstPlace` among the devices, or among the relays. */
export interface Holders {
  holding: Holding;
  files: (RoundSize & { kind: KeyKind })[];
  names: readonly string[];
  firstPlace: number;
}

/** The rows that relays share: N, then K_1 … K_U, then the noise E if there is any. None without recovery. */
export function sharedRowsOf({ fleet, design, layout }: KeyTerms): number {
  return fleet.recovery ? design.sourceKeyRate + fleet.relays.length + (layout.noise ? 1 : 0) : 0;
}

/** All the devices, then each relay. */
export function holdersOf(terms: KeyTerms): Holders[] {
  const { relays } = terms.fleet;
  const { symbols } = terms.layout;
  const group = (holding: Holding, names: string[], firstPlace: number): Holders => ({
    holding,
    files: filesHeld(holding),
    names,
    firstPlace,
  });
  const devices = relays.flatMap((relay) => relay.devices);
  const sharedRows = sharedRowsOf(terms);
  return [
    group({ role: 'device', symbols, sharedRows: 0, checkedDevices: 0 }, devices, 0),
    ...relays.map(({ name, devices: { length } }, place) =>
      group({ role: 'relay', symbols, sharedRows, checkedDevices: terms.checked ? length : 0 }, [name], place),
    ),
  ];
}

/** The exact size of the key files of one device, of the relay that has the most, and of the whole fleet. */
export function keyBytes(terms: KeyTerms, rounds: number): { device: number; relay: number; total: number } {
  const bytes = { device: 0, relay: 0, total: 0 };
  for (const { holding, files, names } of holdersOf(terms)) {
    const each = files.reduce((sum, file) => sum + keyFileBytes({ ...file, rounds }), 0);
    bytes[holding.role] = Math.max(bytes[holding.role], each);
    bytes.total += names.length * each;
  }
  return bytes;
}
