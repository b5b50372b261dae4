// The small part of CBOR that messages use. Its shape is checked before the decoder sees a byte.
import { Decoder, Encoder } from 'cbor-x/index-no-eval';

export type Item = number | Uint8Array;

/** The longest message has 8 items. */
const MAX_ITEMS = 8;

const OPTIONS = { useRecords: false, mapsAsObjects: false, tagUint8Array: false };
const encoder = new Encoder(OPTIONS);
const decoder = new Decoder(OPTIONS);

const UNSIGNED = 0;
const BYTE_STRING = 2;
const SHORT_ARRAY = 0x80;

/**
 * cbor-x can be made to allocate gigabytes or block for seconds by a few hostile bytes. So it only sees what this has
 * passed: one short array of 32-bit unsigned integers and definite byte strings, with nothing after it.
 */
function isFlatArray(bytes: Uint8Array): boolean {
  const count = (bytes[0] ?? 0) - SHORT_ARRAY;
  if (count < 0 || count > MAX_ITEMS) return false;
  let at = 1;
  for (let item = 0; item < count; item++) {
    const head = bytes[at++];
    if (head === undefined) return false;
    const major = head >> 5;
    let argument = head & 31;
    if ((major !== UNSIGNED && major !== BYTE_STRING) || argument > 26) return false;
    if (argument >= 24) {
      const end = at + 2 ** (argument - 24);
      for (argument = 0; at < end; at++) argument = argument * 256 + (bytes[at] ?? 0);
    }
    if (major === BYTE_STRING) at += argument;
  }
  return at === bytes.length;
}

/** The result may share its ArrayBuffer with other results, so use the view and never its `.buffer`. */
export function encodeItems(items: Item[]): Uint8Array {
  return encoder.encode(items);
}

/** Null unless `bytes` is a flat array. Byte strings alias the input and may be unaligned. */
export function decodeItems(bytes: Uint8Array): Item[] | null {
  return isFlatArray(bytes) ? (decoder.decode(bytes) as Item[]) : null;
}
