// What relays do with their signing key and their attendance key. A heading says which devices a relay has summed.
// Everything here is deterministic, so a relay that repeats a heading repeats its very bytes.
import {
  createCipheriv,
  createHmac,
  createPrivateKey,
  createPublicKey,
  sign,
  timingSafeEqual,
  verify,
  type KeyObject,
} from 'node:crypto';
import { invariant } from '../../scheme/error.js';
import { packSet, unpackSet, type MemberSet } from '../wire/roster.js';
import type { RelayKeys, ServerKeys } from './node-keys.js';

/** What a relay's signature covers, beside the batch. */
export interface Statement {
  round: number;
  place: number;
  /** The set as it travels: what `wrapSet` returns. */
  set: Uint8Array;
}

export const SIGNATURE_BYTES = 64;
export const SIGNING_KEY_BYTES = 32;
/** One AES-256 key, then one HMAC key. */
export const ATTENDANCE_KEY_BYTES = 64;
const PUBLIC_KEY_BYTES = 32;
const TAG_BYTES = 16;

/** PKCS #8 for an Ed25519 key, up to its 32 bytes (RFC 8410, section 7). */
const PRIVATE_KEY_PREFIX = '302e020100300506032b657004220420';

type Signer = Pick<RelayKeys, 'batch' | 'signingKey'>;
type Verifier = Pick<RelayKeys | ServerKeys, 'batch' | 'publicKeys'>;
type Attendant = Pick<RelayKeys, 'batch' | 'attendanceKey' | 'clusterSizes'>;

/** Importing a key costs more than using it. */
const privateKeys = new WeakMap<Signer, KeyObject>();
const publicKeys = new WeakMap<Verifier, { raw: Buffer; imported: KeyObject[] }>();

function importPrivate(hex: string): KeyObject {
  return createPrivateKey({ key: Buffer.from(PRIVATE_KEY_PREFIX + hex, 'hex'), format: 'der', type: 'pkcs8' });
}

/** The `publicKeys` of a node.json: each relay's in fleet order, end to end, in base64. */
export function publicKeysOf(signingKeys: string[]): string {
  const raw = (hex: string): Buffer =>
    Buffer.from(createPublicKey(importPrivate(hex)).export({ format: 'jwk' }).x!, 'base64url');
  return Buffer.concat(signingKeys.map(raw)).toString('base64');
}

/** Every field but the last has a fixed length, so no two statements have the same bytes. Eight are zeros. */
function bytesOf(batch: string, { round, place, set }: Statement): Buffer {
  const numbers = Buffer.alloc(16);
  numbers.writeUInt32BE(round, 0);
  numbers.writeUInt32BE(place, 4);
  return Buffer.concat([Buffer.from('hushsum heading 1'), Buffer.from(batch, 'hex'), numbers, set]);
}

export function signHeading(keys: Signer, statement: Statement): Uint8Array {
  invariant(keys.signingKey !== null, 'only a relay with a signing key signs');
  const key = privateKeys.get(keys) ?? importPrivate(keys.signingKey);
  privateKeys.set(keys, key);
  return sign(null, bytesOf(keys.batch, statement), key);
}

/** Whether the relay at `statement.place` signed this in this batch. Safe on any bytes. */
export function verifyHeading(keys: Verifier, statement: Statement, signature: Uint8Array): boolean {
  const known = publicKeys.get(keys) ?? { raw: Buffer.from(keys.publicKeys ?? '', 'base64'), imported: [] };
  publicKeys.set(keys, known);
  const { place } = statement;
  const raw = known.raw.subarray(place * PUBLIC_KEY_BYTES, (place + 1) * PUBLIC_KEY_BYTES);
  if (place < 0 || raw.length !== PUBLIC_KEY_BYTES || signature.length !== SIGNATURE_BYTES) return false;
  const key = (known.imported[place] ??= createPublicKey({
    key: { kty: 'OKP', crv: 'Ed25519', x: raw.toString('base64url') },
    format: 'jwk',
  }));
  return verify(null, bytesOf(keys.batch, statement), key, signature);
}

/** The length of every wrapped set of a cluster, whoever is in it. */
export function wrappedSetBytes(members: number, attendance: RelayKeys['attendance']): number {
  return Math.ceil(members / 8) + (attendance === 'private' ? TAG_BYTES : 0);
}

function tagOf(key: Buffer, batch: string, plain: Statement): Buffer {
  return createHmac('sha256', key.subarray(32)).update(bytesOf(batch, plain)).digest().subarray(0, TAG_BYTES);
}

function underKeystream(key: Buffer, tag: Uint8Array, bytes: Uint8Array): Buffer {
  return createCipheriv('aes-256-ctr', key.subarray(0, 32), tag).update(bytes);
}

/**
 * A set as it travels: packed, and with private attendance encrypted. The nonce is a keyed hash of the round, the place
 * and the set itself, and doubles as the tag. So even a relay that seals a round twice never reuses one for another set.
 */
export function wrapSet(keys: Attendant, round: number, place: number, members: MemberSet): Uint8Array {
  const set = packSet(members);
  if (keys.attendanceKey === null) return set;
  const key = Buffer.from(keys.attendanceKey, 'hex');
  const tag = tagOf(key, keys.batch, { round, place, set });
  return Buffer.concat([tag, underKeystream(key, tag, set)]);
}

/** Null unless `wrapSet` gave these bytes for this round and place. Safe on any bytes. */
export function unwrapSet(keys: Attendant, round: number, place: number, wrapped: Uint8Array): MemberSet | null {
  const members = keys.clusterSizes[place];
  if (members === undefined) return null;
  if (keys.attendanceKey === null) return unpackSet(wrapped, members);
  if (wrapped.length !== wrappedSetBytes(members, 'private')) return null;
  const key = Buffer.from(keys.attendanceKey, 'hex');
  const tag = wrapped.subarray(0, TAG_BYTES);
  const set = underKeystream(key, tag, wrapped.subarray(TAG_BYTES));
  return timingSafeEqual(tag, tagOf(key, keys.batch, { round, place, set })) ? unpackSet(set, members) : null;
}
