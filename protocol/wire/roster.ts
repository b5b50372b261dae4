// Sets of devices and relays, as they are held in memory and packed on the wire.
import { createHash } from 'node:crypto';

/** One byte per device or relay, in fleet order: 1 if it is in the set, else 0. */
export type MemberSet = Uint8Array;

/** The relays that the server heard from, and the union of their sealed sets. */
export interface Roster {
  relays: MemberSet;
  devices: MemberSet;
}

export function setSize(set: MemberSet): number {
  let size = 0;
  for (let index = 0; index < set.length; index++) size += set[index]!;
  return size;
}

/** Member i is bit i mod 8 of byte ⌊i / 8⌋. */
export function packSet(set: MemberSet): Uint8Array {
  const bits = new Uint8Array(Math.ceil(set.length / 8));
  for (let index = 0; index < set.length; index++) bits[index >> 3]! |= set[index]! << (index & 7);
  return bits;
}

/** Null unless `bits` is exactly what `packSet` gives for some set of that many members. */
export function unpackSet(bits: Uint8Array, members: number): MemberSet | null {
  if (bits.length !== Math.ceil(members / 8) || (bits[members >> 3] ?? 0) >> (members & 7) !== 0) return null;
  const set = new Uint8Array(members);
  for (let index = 0; index < members; index++) set[index] = (bits[index >> 3]! >> (index & 7)) & 1;
  return set;
}

/** Views of a fleet-wide set, one per cluster. */
export function splitByCluster(devices: MemberSet, clusterSizes: number[]): MemberSet[] {
  let start = 0;
  return clusterSizes.map((size) => devices.subarray(start, (start += size)));
}

export function packRoster(roster: Roster): Roster {
  return { relays: packSet(roster.relays), devices: packSet(roster.devices) };
}

/** Null if a set has the wrong size, or a device is listed without its relay. */
export function unpackRoster(packed: Roster, clusterSizes: number[]): Roster | null {
  const deviceCount = clusterSizes.reduce((sum, size) => sum + size, 0);
  const relays = unpackSet(packed.relays, clusterSizes.length);
  const devices = unpackSet(packed.devices, deviceCount);
  if (!relays || !devices) return null;
  const orphans = splitByCluster(devices, clusterSizes).some((set, relay) => !relays[relay] && set.includes(1));
  return orphans ? null : { relays, devices };
}

/** Names the roster that an answer belongs to. */
export function rosterDigest(packed: Roster): Buffer {
  return createHash('sha256').update(packed.relays).update(packed.devices).digest().subarray(0, 16);
}
