// Tells parcels' messages from those of rounds, so that a shell can route them without decoding twice.

/** The most bytes of a parcel in one message. */
export const MAX_CHUNK_BYTES = 64_000;
export const MAX_PARCEL_MESSAGE_BYTES = MAX_CHUNK_BYTES + 32;
/** The most bytes of a parcel in one HTTP request. */
export const MAX_UPLOAD_BYTES = 1 << 20;

const ONE_BYTE_FOLLOWS = 0x18;

/** Whether a message's code, in CBOR's shortest form, lies from 30 to 39. */
export function isParcelMessage(bytes: Uint8Array): boolean {
  const code = bytes[1] === ONE_BYTE_FOLLOWS ? (bytes[2] ?? 0) : 0;
  return code >= 30 && code <= 39;
}
