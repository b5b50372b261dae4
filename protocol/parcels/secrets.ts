// Every key that parcels derive, and the sealing of one piece. docs/parcels.md states the same for other implementations.
import { createCipheriv, createDecipheriv, createHash, createSecretKey, hkdfSync, type KeyObject } from 'node:crypto';

export const KEY_BYTES = 32;
export const TAG_BYTES = 16;
/** How many batches a node steps over. The count comes from a header that nothing has vouched for yet. */
export const MAX_CHAIN_STEPS = 4096;

const RECEIPT_BYTES = 16;
const RELEASE_BYTES = 4096;
const NONCE_BYTES = 12;
const NO_SALT = new Uint8Array(0);

function hkdf(secret: Uint8Array, salt: Uint8Array, info: string, bytes: number): Buffer {
  return Buffer.from(hkdfSync('sha256', secret, salt, info, bytes));
}

/** From c[t] to c[t + steps], in hex. There is no way back. */
export function stepChain(chain: string, steps = 1): string {
  let key: Buffer = Buffer.from(chain, 'hex');
  for (let step = 0; step < steps; step++) key = hkdf(key, NO_SALT, 'next', KEY_BYTES);
  return key.toString('hex');
}

/** The key of the parcel of batch number t, from c[t − 1]. It seals that one parcel, so piece numbers serve as nonces. */
export function parcelKey(chain: string, batch: string, node: string): KeyObject {
  return createSecretKey(hkdf(Buffer.from(chain, 'hex'), Buffer.from(batch, 'hex'), `parcel ${node}`, KEY_BYTES));
}

/** What a node shows its parent to prove that it holds a batch's link key, without connecting again. */
export function receiptFor(linkKey: string): string {
  return hkdf(Buffer.from(linkKey, 'hex'), NO_SALT, 'installed', RECEIPT_BYTES).toString('hex');
}

/** What a packing list holds of a receipt. A device that moves is in two relays' lists, and neither may speak for it. */
export function receiptDigest(receipt: Uint8Array): string {
  return createHash('sha256').update(receipt).digest('hex');
}

/** Which piece of a parcel this is. Piece 0 also vouches for the `header` before it. */
export interface Place {
  piece: number;
  last: boolean;
  header?: Uint8Array;
}

function nonceOf({ piece, last }: Place): Buffer {
  const nonce = Buffer.alloc(NONCE_BYTES);
  nonce.writeUInt32LE(piece, 0);
  nonce[4] = last ? 1 : 0;
  return nonce;
}

let nowhere: InstanceType<typeof MessageChannel>['port1'] | undefined;

/** Frees a cipher's output at once, by moving it to a closed port. Left to the collector, it doubles the cost of sealing. */
function release(output: Buffer): void {
  if (output.length < RELEASE_BYTES || output.length !== output.buffer.byteLength) return;
  if (!nowhere) (nowhere = new MessageChannel().port1).close();
  nowhere.postMessage(null, [output.buffer as ArrayBuffer]);
}

/** Writes the ciphertext and then its tag into `target` at `at`, and returns where they end. */
export function sealPiece(key: KeyObject, place: Place, plain: Uint8Array, target: Uint8Array, at: number): number {
  const cipher = createCipheriv('aes-256-gcm', key, nonceOf(place));
  if (place.header) cipher.setAAD(place.header);
  const sealed = cipher.update(plain);
  target.set(sealed, at);
  release(sealed);
  cipher.final();
  target.set(cipher.getAuthTag(), at + plain.length);
  return at + plain.length + TAG_BYTES;
}

/** Null unless these bytes were sealed under this key for this place. */
export function openPiece(key: KeyObject, place: Place, sealed: Uint8Array): Buffer | null {
  if (sealed.length <= TAG_BYTES) return null;
  const decipher = createDecipheriv('aes-256-gcm', key, nonceOf(place), { authTagLength: TAG_BYTES });
  if (place.header) decipher.setAAD(place.header);
  decipher.setAuthTag(sealed.subarray(-TAG_BYTES));
  const plain = decipher.update(sealed.subarray(0, -TAG_BYTES));
  try {
    decipher.final();
    return plain;
  } catch {
    plain.fill(0);
    return null;
  }
}

/** The GMAC of a whole parcel, by which a parent checks what it cannot open. `key` is random, and serves one parcel. */
export class Fingerprint {
  private readonly cipher;

  constructor(key: string) {
    this.cipher = createCipheriv('aes-256-gcm', Buffer.from(key, 'hex'), Buffer.alloc(NONCE_BYTES));
  }

  add(bytes: Uint8Array): void {
    this.cipher.setAAD(bytes);
  }

  finish(): string {
    this.cipher.final();
    return this.cipher.getAuthTag().toString('hex');
  }
}
