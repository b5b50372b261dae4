// What a relay says of its sealed set, and how such headings are put together into a roster.
import type { RelayKeys } from '../batch/node-keys.js';
import { SIGNATURE_BYTES, wrappedSetBytes } from '../batch/relay-secrets.js';
import { packRoster, packSet, setSize, splitByCluster, unpackRoster, unpackSet } from './roster.js';
import type { MemberSet, Roster } from './roster.js';

export interface Heading {
  /** How many devices are in the set. */
  count: number;
  /** The packed set, encrypted where attendance is private. */
  set: Uint8Array;
  /** Empty in a version 1 batch, and without recovery. */
  signature: Uint8Array;
}

/** By the relay's place. A relay that is not in the roster has none. */
export type Headings = Map<number, Heading>;

/** A roster as it travels and is stored. In a version 2 batch, `devices` holds the relays' headings end to end. */
export type PackedRoster = Roster;

/** What the lengths of a batch's headings follow from. */
export type Clusters = Pick<RelayKeys, 'clusterSizes' | 'attendance'>;

const COUNT_BYTES = 4;

/** Whether a batch runs on `heading` and `headed-roster`, in place of version 1's `sealed` and `roster`. */
export function isHeaded(keys: { checked: boolean }): boolean {
  return keys.checked;
}

export function plainHeading(set: MemberSet): Heading {
  return { count: setSize(set), set: packSet(set), signature: new Uint8Array(0) };
}

/** The length of the headings in a roster of every relay. */
export function headingsBytes({ clusterSizes, attendance }: Clusters): number {
  return clusterSizes.reduce(
    (bytes, size) => bytes + COUNT_BYTES + wrappedSetBytes(size, attendance) + SIGNATURE_BYTES,
    0,
  );
}

export function countDevices(headings: Headings): number {
  let count = 0;
  for (const heading of headings.values()) count += heading.count;
  return count;
}

function relaysIn(headings: Headings, clusterSizes: number[]): MemberSet {
  return Uint8Array.from(clusterSizes, (_, place) => Number(headings.has(place)));
}

/** The roster that headings stand for. Null if `read` can make nothing of one, or a count is not its set's size. */
export function rosterOf(
  headings: Headings,
  clusterSizes: number[],
  read: (heading: Heading, place: number) => MemberSet | null,
): Roster | null {
  const devices = new Uint8Array(clusterSizes.reduce((sum, size) => sum + size, 0));
  for (const [place, cluster] of splitByCluster(devices, clusterSizes).entries()) {
    const heading = headings.get(place);
    if (!heading) continue;
    const set = read(heading, place);
    if (!set || setSize(set) !== heading.count) return null;
    cluster.set(set);
  }
  return { relays: relaysIn(headings, clusterSizes), devices };
}

export function packHeadings(headings: Headings, { clusterSizes }: Clusters): PackedRoster {
  const parts = [...headings]
    .sort(([a], [b]) => a - b)
    .flatMap(([, { count, set, signature }]) => {
      const head = Buffer.alloc(COUNT_BYTES);
      head.writeUInt32LE(count);
      return [head, set, signature];
    });
  return { relays: packSet(relaysIn(headings, clusterSizes)), devices: Buffer.concat(parts) };
}

/** Null unless there is exactly one heading for each relay named. */
export function unpackHeadings(packed: PackedRoster, { clusterSizes, attendance }: Clusters): Headings | null {
  const relays = unpackSet(packed.relays, clusterSizes.length);
  const named = clusterSizes.filter((_, place) => relays?.[place]);
  if (!relays || packed.devices.length !== headingsBytes({ clusterSizes: named, attendance })) return null;
  const bytes = Buffer.from(packed.devices);
  const headings: Headings = new Map();
  let at = 0;
  const take = (length: number): Buffer => bytes.subarray(at, (at += length));
  for (const [place, size] of clusterSizes.entries()) {
    if (!relays[place]) continue;
    const count = take(COUNT_BYTES).readUInt32LE();
    headings.set(place, { count, set: take(wrappedSetBytes(size, attendance)), signature: take(SIGNATURE_BYTES) });
  }
  return headings;
}

/** A version 1 roster, which is the union of plain sets. */
export function packPlainRoster(headings: Headings, { clusterSizes }: Clusters): PackedRoster | null {
  const roster = rosterOf(headings, clusterSizes, ({ set }, place) => unpackSet(set, clusterSizes[place] ?? 0));
  return roster && packRoster(roster);
}

export function unpackPlainRoster(packed: PackedRoster, { clusterSizes }: Clusters): Headings | null {
  const roster = unpackRoster(packed, clusterSizes);
  if (!roster) return null;
  const sets = [...splitByCluster(roster.devices, clusterSizes).entries()];
  return new Map(sets.filter(([place]) => roster.relays[place]).map(([place, set]) => [place, plainHeading(set)]));
}
