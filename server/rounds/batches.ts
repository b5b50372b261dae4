import { readText, type Disk } from '../../platform/storage/disk.js';
import { clusterSizes } from '../../protocol/fleet/fleet.js';
import { decodeManifest, type Manifest } from '../../protocol/batch/manifest.js';
import { batchFiles, type ServerKeys } from '../../protocol/batch/node-keys.js';
import { HushsumError } from '../../scheme/error.js';

/** A batch as the server uses it. */
export interface ServerBatch {
  keys: ServerKeys;
  manifest: Manifest;
  clusterSizes: number[];
  /** Relay names in fleet order. */
  relays: string[];
  /** From a relay's name to its place in that order. */
  places: Map<string, number>;
  /** Vectors that downloads have finished with. Fresh memory for a long one costs more than filling it. */
  spareVectors: Uint32Array[];
}

const loaded = new WeakMap<ServerKeys, ServerBatch>();

export function serverBatch(disk: Disk, keys: ServerKeys): ServerBatch {
  const known = loaded.get(keys);
  if (known) return known;
  const path = batchFiles(keys.batch).manifest;
  const { manifest, batch } = decodeManifest(readText(disk, path), disk.describe(path));
  if (batch !== keys.batch) {
    throw new HushsumError(
      `${disk.describe(path)} belongs to batch ${batch}. Copy the server's folder whole.`,
      'wrong-folder',
    );
  }
  const relays = manifest.fleet.relays.map(({ name }) => name);
  const places = new Map(relays.map((name, place) => [name, place]));
  const result = { keys, manifest, clusterSizes: clusterSizes(manifest.fleet), relays, places, spareVectors: [] };
  loaded.set(keys, result);
  return result;
}
