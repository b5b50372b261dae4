// The manifest: everything public about one batch.
import type { KeyDesign } from '../../scheme/designs/design.js';
import { openDocument, sealDocument, type DocumentFormat } from './document.js';
import { withDefaults, type Fleet, type GivenFleet } from '../fleet/fleet.js';
import type { Layout } from '../channels/layout.js';

/** Round numbers travel as 32-bit integers and start at 1. */
export const MAX_ROUND = 0xffff_fffe;

/** A manifest names every device, and a million long names fit in this. */
export const MAX_MANIFEST_BYTES = 1 << 28;

/** Everything public about one run of the dealer. */
export interface Manifest {
  fleet: Fleet;
  layout: Layout;
  prime: number;
  design: KeyDesign;
  firstRound: number;
  rounds: number;
  /** 128 random bits in hex, so that no two batches share an id. */
  nonce: string;
  /** The nonce of the fleet's first batch. Only batches of one lineage can follow each other. */
  lineage: string;
  /** 1 for the fleet's first batch, then 2, 3 and so on. */
  sequence: number;
  /** True when this batch retires its predecessor early. */
  takeover: boolean;
  /** Whether relays check reports and, with recovery, sign headings. False in a version 1 batch. */
  checked: boolean;
}

type StoredManifest = Omit<Manifest, 'fleet' | 'checked'> & { fleet: GivenFleet; checked?: boolean };

const upgrade = (stored: StoredManifest): Manifest => ({
  checked: false,
  ...stored,
  fleet: withDefaults(stored.fleet),
});

/** Version 2 has settings that software which reads only version 1 would pass over. */
const FORMAT: DocumentFormat<Manifest> = { name: 'hushsum-manifest', versions: [upgrade, upgrade] };

/** The batch id is the first 8 bytes of the manifest's checksum, in hex. */
export function encodeManifest(manifest: Manifest): { text: string; batch: string } {
  const { text, sha256 } = sealDocument(FORMAT, manifest);
  return { text, batch: sha256.slice(0, 16) };
}

export function decodeManifest(text: string, path: string): { manifest: Manifest; batch: string } {
  const { body, sha256 } = openDocument(FORMAT, text, path);
  return { manifest: body, batch: sha256.slice(0, 16) };
}
