// The bytes of a parcel: a head that holds the batch's terms, then a body of files in sealed pieces. See docs/parcels.md.
import { createHash, type KeyObject } from 'node:crypto';
import { crc32 } from 'node:zlib';
import type { DeviceKeys, NodeKeys } from '../batch/node-keys.js';
import { ParcelRefusal } from './refusal.js';
import { MAX_CHAIN_STEPS, openPiece, parcelKey, sealPiece, stepChain, TAG_BYTES } from './secrets.js';

export const HEAD_BYTES = 256;
/** Offsets travel as 32-bit integers. */
export const MAX_PARCEL_BYTES = 0xffff_ffff;
/** The body bytes in a piece. With its tag a small piece takes 256 bytes, and a large one 16 KiB. */
export const PIECE_BYTES = { small: 240, large: 16_368 };
export const ENTRY_BYTES = 32;

const MAGIC = 'HUSHPRCL';
const VERSION = 1;
const HEADER_BYTES = 36;
const TERMS_BYTES = HEAD_BYTES - HEADER_BYTES - TAG_BYTES;
const FLAGS = { takeover: 1, recovery: 2, leaving: 4 };
const NUMBERS = [
  'firstRound',
  'rounds',
  'prime',
  'symbols',
  'limbBase',
  'periodMs',
  'deadlineMs',
  'graceMs',
  'port',
] as const;
const AT = { linkKey: 40, layoutDigest: 72, host: 104 };
const NAME_BYTES = ENTRY_BYTES - 4;

/** What anyone can read. `size` is that of the whole parcel. */
export interface Header {
  batch: string;
  sequence: number;
  size: number;
  pieceBytes: number;
}

/** What a device with no JSON parser needs of its node.json. A value that does not apply is 0 or empty. */
export type Terms = Record<keyof typeof FLAGS, boolean> &
  Record<(typeof NUMBERS)[number], number> &
  Record<keyof typeof AT, string>;

/** A node's means of opening its next parcel: `chain` is c[sequence]. */
export interface Opener {
  node: string;
  sequence: number;
  chain: string;
}

/** A head that has been authenticated. */
export interface Head extends Header {
  terms: Terms;
  key: KeyObject;
  /** c[sequence], which replaces the chain key once this parcel is installed. */
  nextChain: string;
}

export function parcelSize(bodyBytes: number, pieceBytes: number): number {
  return HEAD_BYTES + bodyBytes + TAG_BYTES * Math.ceil(bodyBytes / pieceBytes);
}

/** Where a piece of the body starts in the parcel. They are numbered from 1. */
export function pieceOffset(piece: number, pieceBytes: number): number {
  return HEAD_BYTES + (piece - 1) * (pieceBytes + TAG_BYTES);
}

export function layoutDigest({ channels }: DeviceKeys['layout']): string {
  return createHash('sha256').update(JSON.stringify(channels)).digest('hex');
}

export function termsOf(keys: NodeKeys): Terms {
  const { takeover, recovery, firstRound, rounds, prime, symbols, deadlineMs, graceMs, parent } = keys;
  const layout = keys.role === 'device' ? keys.layout : undefined;
  const host = parent?.address.host ?? '';
  return {
    ...{ takeover, recovery, leaving: false, firstRound, rounds, prime, symbols, deadlineMs, graceMs },
    limbBase: layout?.limbBase ?? 0,
    periodMs: keys.periodMs ?? 0,
    port: parent?.address.port ?? 0,
    linkKey: parent?.psk ?? '',
    layoutDigest: layout ? layoutDigest(layout) : '',
    host: Buffer.byteLength(host) < TERMS_BYTES - AT.host ? host : '',
  };
}

export function encodeTerms(terms: Terms): Buffer {
  const bytes = Buffer.alloc(TERMS_BYTES);
  for (const [name, bit] of Object.entries(FLAGS)) if (terms[name as keyof typeof FLAGS]) bytes[0]! |= bit;
  NUMBERS.forEach((name, index) => bytes.writeUInt32LE(terms[name], 4 + 4 * index));
  bytes.write(terms.linkKey, AT.linkKey, 'hex');
  bytes.write(terms.layoutDigest, AT.layoutDigest, 'hex');
  bytes.write(terms.host, AT.host);
  return bytes;
}

function decodeTerms(bytes: Buffer): Terms {
  const flags = bytes.readUInt32LE(0);
  if (flags >= 2 * FLAGS.leaving) throw new ParcelRefusal('unsupported');
  return {
    ...Object.fromEntries(Object.entries(FLAGS).map(([name, bit]) => [name, (flags & bit) !== 0])),
    ...Object.fromEntries(NUMBERS.map((name, index) => [name, bytes.readUInt32LE(4 + 4 * index)])),
    linkKey: bytes.toString('hex', AT.linkKey, AT.layoutDigest),
    layoutDigest: bytes.toString('hex', AT.layoutDigest, AT.host),
    host: bytes.toString('utf8', AT.host).replace(/\0+$/, ''),
  } as Terms;
}

export function sealHead(key: KeyObject, node: string, header: Header, terms: Terms): Buffer {
  const head = Buffer.alloc(HEAD_BYTES);
  head.write(MAGIC);
  head.writeUInt32LE(VERSION, 8);
  head.write(header.batch, 12, 'hex');
  [header.sequence, header.size, header.pieceBytes, crc32(node)].forEach((value, index) =>
    head.writeUInt32LE(value, 20 + 4 * index),
  );
  const place = { piece: 0, last: false, header: head.subarray(0, HEADER_BYTES) };
  sealPiece(key, place, encodeTerms(terms), head, HEADER_BYTES);
  return head;
}

/** Authenticates the first bytes of a parcel, or throws a ParcelRefusal. Safe on any bytes. */
export function openHead(bytes: Uint8Array, opener: Opener): Head {
  if (bytes.length < HEAD_BYTES) throw new ParcelRefusal('wrong-size');
  const head = Buffer.from(bytes.subarray(0, HEAD_BYTES));
  if (head.toString('latin1', 0, MAGIC.length) !== MAGIC)
    throw new ParcelRefusal('damaged', 'it is not a parcel, or its first bytes are damaged');
  if (head.readUInt32LE(8) !== VERSION) throw new ParcelRefusal('unsupported');
  const batch = head.toString('hex', 12, 20);
  const [sequence, size, pieceBytes] = [head.readUInt32LE(20), head.readUInt32LE(24), head.readUInt32LE(28)];
  if (head.readUInt32LE(32) !== crc32(opener.node)) throw new ParcelRefusal('not-ours');
  if (sequence <= opener.sequence) throw new ParcelRefusal('replayed');
  if (sequence - opener.sequence > MAX_CHAIN_STEPS) throw new ParcelRefusal('too-far-ahead');
  const chain = stepChain(opener.chain, sequence - opener.sequence - 1);
  const key = parcelKey(chain, batch, opener.node);
  const terms = openPiece(
    key,
    { piece: 0, last: false, header: head.subarray(0, HEADER_BYTES) },
    head.subarray(HEADER_BYTES),
  );
  if (!terms) throw new ParcelRefusal('wrong-key');
  if (!Object.values(PIECE_BYTES).includes(pieceBytes) || size <= HEAD_BYTES) throw new ParcelRefusal('unsupported');
  return { batch, sequence, size, pieceBytes, terms: decodeTerms(terms), key, nextChain: stepChain(chain) };
}

/** What stands before each file in the body. */
export function encodeEntry(name: string, size: number): Buffer {
  const entry = Buffer.alloc(ENTRY_BYTES);
  entry.write(name, 0, NAME_BYTES);
  entry.writeUInt32LE(size, NAME_BYTES);
  return entry;
}

/** Takes the files of a body. Each file's parts come in order, and are valid only during the call. */
export type FileSink = (name: string, bytes: Buffer, position: number) => void;

/** Opens the pieces of a body in turn, and hands on the files in it. Throws a ParcelRefusal at the first fault. */
export class BodyReader {
  /** The first byte of the parcel that has not been read. */
  offset = HEAD_BYTES;
  private piece = 1;
  private entry = Buffer.alloc(0);
  private file?: { name: string; size: number; filled: number };
  private readonly names = new Set<string>();

  constructor(
    private readonly head: Head,
    private readonly sink: FileSink,
  ) {}

  /** `sealed` holds whole pieces, from `offset` on. */
  read(sealed: Uint8Array): void {
    const { key, pieceBytes, size } = this.head;
    const pieces: Buffer[] = [];
    for (let at = 0; at < sealed.length; at += pieceBytes + TAG_BYTES) {
      const bytes = sealed.subarray(at, at + pieceBytes + TAG_BYTES);
      this.offset += bytes.length;
      const plain = openPiece(key, { piece: this.piece++, last: this.offset === size }, bytes);
      if (!plain) throw new ParcelRefusal('damaged', `piece ${this.piece - 1} is damaged or out of order`);
      pieces.push(plain);
    }
    const body = Buffer.concat(pieces);
    try {
      for (let at = 0; at < body.length;) at += this.take(body.subarray(at));
    } finally {
      for (const plain of [body, ...pieces]) plain.fill(0);
    }
    if (this.offset === size && (this.file || this.entry.length > 0)) throw new ParcelRefusal('unsupported');
  }

  /** Returns how many bytes belonged to the entry or file in hand. */
  private take(bytes: Buffer): number {
    const { file } = this;
    if (file) {
      const part = bytes.subarray(0, file.size - file.filled);
      this.sink(file.name, part, file.filled);
      if ((file.filled += part.length) === file.size) this.file = undefined;
      return part.length;
    }
    const part = bytes.subarray(0, ENTRY_BYTES - this.entry.length);
    this.entry = Buffer.concat([this.entry, part]);
    if (this.entry.length < ENTRY_BYTES) return part.length;
    const name = this.entry.toString('latin1', 0, NAME_BYTES).replace(/\0+$/, '');
    const size = this.entry.readUInt32LE(NAME_BYTES);
    // A name becomes part of a path, and whoever has stolen this node's chain key can choose it.
    if (!/^[a-z][a-z\d-]*\.(bin|json)$/.test(name) || this.names.has(name) || size === 0)
      throw new ParcelRefusal('unsupported');
    this.names.add(name);
    [this.file, this.entry] = [{ name, size, filled: 0 }, Buffer.alloc(0)];
    return part.length;
  }
}
