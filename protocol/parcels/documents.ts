// The two documents that let a batch be followed by parcels: a node's own keys, and a parent's packing list.
import { openDocument, sealDocument, type DocumentFormat } from '../batch/document.js';
import { slug, type Role } from '../wire/names.js';

/** In a batch's folder. Only the newest batch keeps one. */
export const REFILL_KEYS_FILE = 'refill.json';
/** In a batch's folder, on a relay or the server. */
export const PACKING_LIST_FILE = 'parcels.json';

/** A link key that outlives batches, and allows only the fetching of its holder's own parcel. */
export interface FetchKey {
  identity: string;
  psk: string;
}

export interface RefillKeys {
  /** The last batch that the node was given, and its number t. */
  batch: string;
  sequence: number;
  /** c[t], in hex. */
  chain: string;
  fetch: FetchKey;
  /** Proves to the parent that the node has that batch. */
  receipt: string;
}

/** What a parent checks a child's parcel against. */
export interface Label {
  size: number;
  /** The key of its fingerprint, and the fingerprint. */
  key: string;
  fingerprint: string;
}

export interface Listed {
  name: string;
  /** False for a device that has moved to another relay, and a relay that has left. */
  member: boolean;
  /** Null if the node's folder was carried by hand. */
  parcel: Label | null;
}

export interface Child extends Listed {
  fetch: FetchKey;
  receiptDigest: string;
  /** For a relay, the children in its own list, in that order. */
  devices: Listed[];
}

/** The dealer's word to a parent on what it may store, and for whom. */
export interface PackingList {
  batch: string;
  sequence: number;
  firstRound: number;
  rounds: number;
  /** How many relays and devices must have the batch for its rounds to finish. */
  threshold: number;
  minDevices: number;
  children: Child[];
}

const REFILL_KEYS: DocumentFormat<RefillKeys> = {
  name: 'hushsum-refill-keys',
  versions: [(stored: RefillKeys) => stored],
};
const PACKING_LIST: DocumentFormat<PackingList> = {
  name: 'hushsum-packing-list',
  versions: [(stored: PackingList) => stored],
};

export function encodeRefillKeys(keys: RefillKeys): string {
  return sealDocument(REFILL_KEYS, keys).text;
}

export function decodeRefillKeys(text: string, path: string): RefillKeys {
  return openDocument(REFILL_KEYS, text, path).body;
}

export function encodePackingList(list: PackingList): string {
  return sealDocument(PACKING_LIST, list).text;
}

export function decodePackingList(text: string, path: string): PackingList {
  return openDocument(PACKING_LIST, text, path).body;
}

/** Names a node in its parcel's key and file name: its link identity without the batch. */
export function nodeId(role: Role, name: string): string {
  return role === 'server' ? 'server' : `${role}.${slug(name)}`;
}

/** `since` is the batch that brought the node these keys, so fresh keys never share an identity with stolen ones. */
export function fetchIdentity(node: string, since: string): string {
  return `fetch.${node}@${since}`;
}

/** A relay's fetch key has topics of its own, since an external broker tells the server no more than the topic. */
export function fetchTopic(relayTopic: string): string {
  return relayTopic.replace(/\/(up|down)$/, '@fetch/$1');
}
