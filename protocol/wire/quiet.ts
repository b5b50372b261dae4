// The list of quiet devices that a relay sends to the server. It holds nothing of a reading.

/** A reason's place in this list, from 1, is its code on the wire. */
export const QUIET_REASONS = ['not-connected', 'no-reading', 'refused', 'wrong-batch'] as const;

/** Why a device is not counted, as far as its relay can tell. */
export type QuietReason = (typeof QUIET_REASONS)[number];

export const QUIET_WORDS: Record<QuietReason, string> = {
  'not-connected': 'not connected',
  'no-reading': 'connected with no reading',
  refused: 'refused',
  'wrong-batch': 'wrong batch',
};

export interface QuietEntry {
  /** The device's place in its cluster. */
  place: number;
  /** Null for a code that this version does not know. */
  why: QuietReason | null;
  seconds: number;
}

/** A relay names at most this many, and counts the rest. */
export const MAX_QUIET_ENTRIES = 200;
const ENTRY_BYTES = 9;

export function maxQuietBytes(clusterSize: number): number {
  return Math.min(MAX_QUIET_ENTRIES, clusterSize) * ENTRY_BYTES;
}

export function packQuiet(entries: readonly QuietEntry[]): Uint8Array {
  const bytes = Buffer.alloc(entries.length * ENTRY_BYTES);
  for (const [index, { place, why, seconds }] of entries.entries()) {
    bytes.writeUInt32LE(place, index * ENTRY_BYTES);
    bytes.writeUInt32LE(Math.min(seconds, 2 ** 32 - 1), index * ENTRY_BYTES + 4);
    bytes.writeUInt8(why === null ? 0 : QUIET_REASONS.indexOf(why) + 1, index * ENTRY_BYTES + 8);
  }
  return bytes;
}

/** Null unless every entry is whole and names a different place in the cluster. */
export function unpackQuiet(packed: Uint8Array, clusterSize: number): QuietEntry[] | null {
  if (packed.length % ENTRY_BYTES !== 0 || packed.length > maxQuietBytes(clusterSize)) return null;
  const bytes = Buffer.from(packed.buffer, packed.byteOffset, packed.length);
  const entries = Array.from({ length: bytes.length / ENTRY_BYTES }, (_, index) => ({
    place: bytes.readUInt32LE(index * ENTRY_BYTES),
    seconds: bytes.readUInt32LE(index * ENTRY_BYTES + 4),
    why: QUIET_REASONS[bytes.readUInt8(index * ENTRY_BYTES + 8) - 1] ?? null,
  }));
  const places = new Set(entries.map(({ place }) => place).filter((place) => place < clusterSize));
  return places.size === entries.length ? entries : null;
}
