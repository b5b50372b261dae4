// An installed batch with its manifest, as the server uses it.
import { readText, type Disk } from '../../platform/storage/disk.js';
import { clusterSizes } from '../../protocol/fleet/fleet.js';
import { decodeManifest, type Manifest } from '../../protocol/batch/manifest.js';
import { batchFiles, type ServerKeys } from '../../protocol/batch/node-keys.js';
import type { Clusters } from '../../protocol/wire/heading.js';
import { HushsumError } from '../../scheme/error.js';

export interface ServerBatch extends Clusters {
  keys: ServerKeys;
  manifest: Manifest;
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
  const clusters = { clusterSizes: clusterSizes(manifest.fleet), attendance: manifest.fleet.attendance };
  const result = { keys, manifest, ...clusters, relays, places, spareVectors: [] };
  loaded.set(keys, result);
  return result;
}
