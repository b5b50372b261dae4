// What a node is told of a batch: the contents of its node.json.
import { openDocument, sealDocument, type Before, type DocumentFormat } from './document.js';
import { FLEET_DEFAULTS, type Address, type Fleet } from '../fleet/fleet.js';
import type { Layout } from '../channels/layout.js';

/** What every node knows of a batch. The fields repeat the manifest's, which only the server holds whole. */
export interface BatchTerms {
  batch: string;
  /** The fleet's name. */
  fleet: string;
  lineage: string;
  sequence: number;
  takeover: boolean;
  firstRound: number;
  rounds: number;
  prime: number;
  /** L: symbols in a report, the check symbol included. */
  symbols: number;
  recovery: boolean;
  periodMs: number | null;
  deadlineMs: number;
  graceMs: number;
}

/** How a node reaches the broker above it. `psk` is 32 bytes in hex. */
export interface ParentLink {
  address: Address;
  identity: string;
  psk: string;
}

/** A child that may connect to this node's broker. */
export interface Member {
  name: string;
  psk: string;
}

export interface DeviceKeys extends BatchTerms {
  role: 'device';
  name: string;
  layout: Layout;
  parent: ParentLink;
  topics: { up: string; down: string };
  /** Sets how widely the cluster spreads its reconnections. */
  clusterSize: number;
}

/** What only the two roles that keep time are told. */
export type Timekeeping = Pick<Fleet, 'align' | 'backlogMs'>;

/** What the two roles that handle headings are told. */
export interface Checking {
  /** Whether relays check reports and, with recovery, sign headings. False in a version 1 batch. */
  checked: boolean;
  /** Every relay's Ed25519 public key in fleet order, end to end, in base64. Null where headings are not signed. */
  publicKeys: string | null;
}

export interface RelayKeys extends BatchTerms, Timekeeping, Checking {
  role: 'relay';
  name: string;
  /** Counted from 0 in fleet order. The relay's share is the sharing polynomial at `index + 1`. */
  index: number;
  clusterSizes: number[];
  sourceKeyRate: number;
  /** The cyclic design's root of unity. Null without recovery, where a relay holds no pads or shares. */
  omega: number | null;
  minDevices: number;
  attendance: 'named' | 'private';
  quietAfterMs: number | null;
  /** This relay's Ed25519 key: 32 bytes in hex. Null where headings are not signed. */
  signingKey: string | null;
  /** Every relay has the same, and the server none: 64 bytes in hex. Null unless attendance is private. */
  attendanceKey: string | null;
  /** Whether the shares end with a row of noise, which every answer takes in. */
  noiseRow: boolean;
  address: Address;
  parent: ParentLink;
  /** The cluster's devices in fleet order. */
  members: Member[];
}

export interface ServerKeys extends BatchTerms, Timekeeping, Checking {
  role: 'server';
  name: 'server';
  /** The existing broker that the server joins, or null when it embeds its own. */
  parent: ParentLink | null;
  /** The relays in fleet order when the broker is embedded, else empty. */
  members: Member[];
}

export type NodeKeys = DeviceKeys | RelayKeys | ServerKeys;

const { align, backlogMs, attendance, quietAfterMs } = FLEET_DEFAULTS;

const UNCHECKED = { checked: false, publicKeys: null };

/** Every field that a stored node.json may lack, with the value that keeps such a batch running as it did. */
const ADDED = {
  device: {},
  relay: {
    align,
    backlogMs,
    attendance,
    quietAfterMs,
    ...UNCHECKED,
    signingKey: null,
    attendanceKey: null,
    noiseRow: false,
  },
  server: { align, backlogMs, ...UNCHECKED },
};

type StoredKeys = { [Keys in NodeKeys as Keys['role']]: Before<Keys, (typeof ADDED)[Keys['role']]> }[NodeKeys['role']];

function upgrade(stored: StoredKeys): NodeKeys {
  switch (stored.role) {
    case 'device':
      return { ...ADDED.device, ...stored };
    case 'relay':
      return { ...ADDED.relay, ...stored };
    case 'server':
      return { ...ADDED.server, ...stored };
  }
}

const FORMAT: DocumentFormat<NodeKeys> = { name: 'hushsum-node', versions: [upgrade, upgrade], versionFor };

/** Any firmware may read a device's file, so it stays at version 1 unless ignoring a setting would spoil the sum. */
function versionFor(keys: NodeKeys): number {
  if (keys.role !== 'device') return 2;
  return keys.layout.channels.some(({ take, holdMs }) => take !== undefined || holdMs !== undefined) ? 2 : 1;
}

export function encodeNodeKeys(keys: NodeKeys): string {
  return sealDocument(FORMAT, keys).text;
}

export function decodeNodeKeys(text: string, path: string): NodeKeys {
  return openDocument(FORMAT, text, path).body;
}

export function lastRound(terms: Pick<BatchTerms, 'firstRound' | 'rounds'>): number {
  return terms.firstRound + terms.rounds - 1;
}

/**
 * Splits batches, given oldest first, at every takeover. The keys of an earlier era may be in a thief's hands, so they
 * never vouch for a later era's rounds. A batch that the node missed may have been a takeover, and counts as one.
 */
export function eras<Terms extends BatchTerms>(batches: readonly Terms[]): Terms[][] {
  const split: Terms[][] = [];
  for (const [index, terms] of batches.entries()) {
    if (terms.takeover || batches[index - 1]?.sequence !== terms.sequence - 1) split.push([]);
    split.at(-1)!.push(terms);
  }
  return split;
}

/** The files of one batch, relative to a node's folder. platform/keys/kinds.ts says what the key files hold. */
export function batchFiles(batch: string): Record<'folder' | 'node' | 'manifest' | 'pads' | 'shares', string> {
  const folder = `batches/${batch}`;
  return {
    folder,
    node: `${folder}/node.json`,
    /** Server only. */
    manifest: `${folder}/manifest.json`,
    pads: `${folder}/pads.bin`,
    shares: `${folder}/shares.bin`,
  };
}
