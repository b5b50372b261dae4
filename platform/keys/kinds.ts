// The kinds of key file. Dealing, sizing, opening, copying, erasing, removing and auditing all go by this one table.
import { batchFiles, type NodeKeys } from '../../protocol/batch/node-keys.js';

/** All that decides which key files a device or relay has, and how large they are. */
export interface Holding {
  role: 'device' | 'relay';
  /** L: symbols in a report. */
  symbols: number;
  /** The rows of the vector that the relays share. 0 for a device, and without recovery. */
  sharedRows: number;
  /** The devices whose reports it checks. 0 for a device, and in a batch without check symbols. */
  checkedDevices: number;
}

/** What a key file holds for each round: `rows` vectors of `symbols`. */
export interface RoundSize {
  symbols: number;
  rows: number;
}

/** The columns `start` … `start + count − 1` of a file's rows, counted across rounds. The rows lie `stride` apart. */
export interface Stretch {
  start: number;
  count: number;
  stride: number;
  /** Set if it holds whole rounds, and each round's rows together: how far the rounds lie apart. */
  roundStride?: number;
  symbols: Uint32Array;
}

/** What the dealer has in memory at one time. Devices and relays are each counted from 0, in fleet order. */
export interface DealtKeys {
  devicePad(device: number): Stretch;
  relayPad(relay: number): Stretch;
  shares(relay: number): Stretch;
  checks(relay: number): Stretch;
}

interface Row {
  /** Null if this node has no such file. */
  size(holding: Holding): RoundSize | null;
  dealt(keys: DealtKeys, place: number, holding: Holding): Stretch;
}

/** The kind `x` is stored as `x.bin`. */
export const KEY_KINDS = {
  /** A device's pads Z, or with recovery a relay's own pads K. */
  pads: {
    size: ({ role, symbols, sharedRows }) => (role === 'device' || sharedRows > 0 ? { symbols, rows: 1 } : null),
    dealt: (keys, place, { role }) => (role === 'device' ? keys.devicePad(place) : keys.relayPad(place)),
  },
  /** A relay's share of (N, K_1 … K_U), in that order, and then of the noise E if the fleet has any. */
  shares: {
    size: ({ symbols, sharedRows }) => (sharedRows > 0 ? { symbols, rows: sharedRows } : null),
    dealt: (keys, place) => keys.shares(place),
  },
  /** For each of a relay's devices in fleet order, the residue of its pad. */
  checks: {
    size: ({ checkedDevices }) => (checkedDevices > 0 ? { symbols: checkedDevices, rows: 1 } : null),
    dealt: (keys, place) => keys.checks(place),
  },
} satisfies Record<string, Row>;

export type KeyKind = keyof typeof KEY_KINDS;

export function holdingOf(keys: Exclude<NodeKeys, { role: 'server' }>): Holding {
  const { role, symbols } = keys;
  if (role === 'device') return { role, symbols, sharedRows: 0, checkedDevices: 0 };
  const sharedRows = keys.recovery ? keys.sourceKeyRate + keys.clusterSizes.length + Number(keys.noiseRow) : 0;
  return { role, symbols, sharedRows, checkedDevices: keys.checked ? keys.members.length : 0 };
}

export function filesHeld(holding: Holding): (RoundSize & { kind: KeyKind })[] {
  return (Object.keys(KEY_KINDS) as KeyKind[]).flatMap((kind) => {
    const size = KEY_KINDS[kind].size(holding);
    return size ? [{ kind, ...size }] : [];
  });
}

/** The key files that a node holds for one batch. */
export function keyFileKinds(keys: NodeKeys): KeyKind[] {
  return keys.role === 'server' ? [] : filesHeld(holdingOf(keys)).map(({ kind }) => kind);
}

/** Relative to a node's folder. */
export function keyFilePath(batch: string, kind: KeyKind): string {
  return `${batchFiles(batch).folder}/${kind}.bin`;
}

/** Every file of a node's batch but its node.json, which is always written last. */
export function batchContents(keys: NodeKeys): string[] {
  if (keys.role === 'server') return [batchFiles(keys.batch).manifest];
  return keyFileKinds(keys).map((kind) => keyFilePath(keys.batch, kind));
}
