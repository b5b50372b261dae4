// Reads a dealer's output back through the same readers that nodes use.
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { FolderDisk } from '../../platform/storage/folder-disk.js';
import { KeyFile, keyFileShape } from '../../platform/keys/key-file.js';
import { keyFilePath } from '../../platform/keys/kinds.js';
import { CHUNK_SYMBOLS, chunkCount } from '../../protocol/wire/chunks.js';
import { decodeManifest } from '../../protocol/batch/manifest.js';
import { nodeFolder } from '../../protocol/wire/names.js';
import { batchFiles, decodeNodeKeys } from '../../protocol/batch/node-keys.js';

export function filesUnder(folder: string) {
  const paths = readdirSync(folder, { recursive: true, encoding: 'utf8' });
  return paths.filter((path) => statSync(join(folder, path)).isFile()).sort();
}

export function readDealt(out: string) {
  const { manifest, batch } = decodeManifest(readFileSync(join(out, 'manifest.json'), 'utf8'), 'manifest.json');
  const paths = batchFiles(batch);

  const node = (role, name) => {
    const folder = join(out, nodeFolder(role, name));
    const keys = decodeNodeKeys(readFileSync(join(folder, paths.node), 'utf8'), paths.node);
    /** Each row of a key file, with the rounds end to end. */
    const rows = (which) => {
      const file = new KeyFile(new FolderDisk(folder), keyFilePath(batch, which), keyFileShape(keys, which), 'read');
      const { symbols: width } = file.shape;
      const streams = Array.from({ length: file.shape.rows }, () => new Uint32Array(keys.rounds * width));
      for (let i = 0; i < keys.rounds; i++) {
        for (let chunk = 0; chunk < chunkCount(width); chunk++) {
          file.read(keys.firstRound + i, chunk, (symbols, block) => {
            const length = symbols.length / block.rows;
            for (let row = 0; row < block.rows; row++) {
              streams[block.firstRow + row].set(
                symbols.subarray(row * length, (row + 1) * length),
                i * width + chunk * CHUNK_SYMBOLS,
              );
            }
          });
        }
      }
      file.close();
      return streams;
    };
    return { folder, keys, pad: () => rows('pads')[0], shares: () => rows('shares'), checks: () => rows('checks')[0] };
  };

  const { relays } = manifest.fleet;
  return {
    manifest,
    batch,
    server: node('server', 'server'),
    relays: relays.map(({ name }) => node('relay', name)),
    devices: relays.flatMap(({ devices }) => devices.map((name) => node('device', name))),
  };
}
