// Writes every key file of a batch, tile after tile.
import type { Disk } from '../../platform/storage/disk.js';
import { keyFileHeader } from '../../platform/keys/key-file.js';
import { KEY_KINDS, keyFilePath } from '../../platform/keys/kinds.js';
import type { Manifest } from '../../protocol/batch/manifest.js';
import { linkIdentity, nodeFolder } from '../../protocol/wire/names.js';
import { quote } from '../../protocol/text/wording.js';
import { HushsumError } from '../../scheme/error.js';
import { holdersOf, type Holders } from './holders.js';
import { KeyTiles } from './key-tiles.js';
import { TileWriter } from './tile-writer.js';

/** Opens a file in a node's folder, or with '' at the top of the output. */
export type OpenFile = (folder: string, ...rest: Parameters<Disk['open']>) => ReturnType<Disk['open']>;

/** Has one file open at a time, and yields how many symbols each write covered. Its memory is wiped however it ends. */
export function* writeKeyFiles(
  manifest: Manifest,
  batch: string,
  open: OpenFile,
  tileSymbols?: number,
): Generator<number> {
  const { firstRound, rounds } = manifest;
  const holders = holdersOf(manifest);
  const tiles = new KeyTiles(manifest, tileSymbols);
  const writer = new TileWriter();

  function* writeTile({ holding, files, names, firstPlace }: Holders, first: boolean): Generator<number> {
    const { role } = holding;
    for (const { kind, symbols, rows } of files) {
      for (const [index, name] of names.entries()) {
        const stretch = KEY_KINDS[kind].dealt(tiles, firstPlace + index, holding);
        if (stretch.count === 0 && !first) continue;
        const shape = { batch, owner: linkIdentity(role, name, batch), firstRound, rounds, symbols, rows };
        const header = keyFileHeader(shape);
        const file = open(nodeFolder(role, name), keyFilePath(batch, kind), first ? 'create' : 'write');
        try {
          if (first) {
            if (file.size > 0) throw sharedFolder(role, name);
            file.write(header, 0);
          }
          writer.write(file, shape, header, stretch);
        } finally {
          file.close();
        }
        yield rows * stretch.count;
      }
    }
  }

  try {
    for (let first = true; tiles.next(); first = false) for (const group of holders) yield* writeTile(group, first);
  } finally {
    tiles.wipe();
    writer.wipe();
  }
}

/** The sum of what `writeKeyFiles` yields. */
export function keySymbols(manifest: Manifest): number {
  const perRound = holdersOf(manifest).flatMap(({ files, names }) =>
    files.map(({ symbols, rows }) => names.length * symbols * rows),
  );
  return manifest.rounds * perRound.reduce((sum, symbols) => sum + symbols, 0);
}

function sharedFolder(role: string, name: string): HushsumError {
  return new HushsumError(
    `The ${role} ${quote(name)} would share its folder with another, as this disk does not tell their names apart. Rename one of them.`,
    'disk',
  );
}
