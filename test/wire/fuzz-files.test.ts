import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FolderDisk } from '../../platform/storage/folder-disk.js';
import { KEY_HEADER_BYTES, KeyFile, keyFileShape } from '../../platform/keys/key-file.js';
import { batchFiles, decodeNodeKeys } from '../../protocol/batch/node-keys.js';
import { HushsumError } from '../../scheme/error.js';
import { dealFleet } from '../support/processes.js';
import { keysOf } from './known-fleet.js';

/** Every truncation, and every single bit flipped. `at` is the first byte that differs. */
function* damages(original: Buffer) {
  for (let at = 0; at < original.length; at++) {
    yield { at, cut: true, bytes: original.subarray(0, at) };
    for (let bit = 0; bit < 8; bit++) {
      const bytes = Buffer.from(original);
      bytes[at] ^= 1 << bit;
      yield { at, cut: false, bytes };
    }
  }
}

/** The value, or null after a HushsumError that names the file. Any other error fails the test. */
function orRefusal<T>(file: string, attempt: () => T) {
  try {
    return attempt();
  } catch (error) {
    if (error instanceof HushsumError && error.message.includes(file)) return null;
    throw error;
  }
}

/** Overwrites in place, as some file systems flush a file that is truncated to nothing and written again. */
function store(disk: FolderDisk, path: string, bytes: Buffer) {
  const file = disk.open(path, 'create');
  file.write(bytes, 0);
  file.truncate(bytes.length);
  file.close();
}

test.each([
  ['device', 'a-1', 'pads'],
  ['relay', 'a', 'shares'],
] as const)(
  "any cut or flip in a %s's key file is refused, and costs at most the round it hits",
  async (role, name, kind) => {
    const dealt = await dealFleet({}, 3);
    const shape = keyFileShape(keysOf(dealt, role, name), kind);
    const path = batchFiles(dealt.batch)[kind];
    const disk = new FolderDisk(dealt.folder(role, name), { durable: false });
    const original = readFileSync(disk.describe(path));
    // Each round is one block here: its symbols, then a CRC.
    const stride = 4 * shape.rows * shape.symbols + 4;
    const starts = [0, 1, 2].map((index) => KEY_HEADER_BYTES + index * stride);

    function readAll(bytes: Buffer) {
      store(disk, path, bytes);
      const file = orRefusal(path, () => new KeyFile(disk, path, shape, 'read'));
      if (!file) return null;
      const rounds = starts.map((_, index) => {
        let shown: string | null = null;
        const show = (symbols) => (shown = Buffer.from(symbols.slice().buffer).toString('hex'));
        orRefusal(path, () => file.read(shape.firstRound + index, 0, show));
        return shown;
      });
      file.close();
      return rounds;
    }
    const sound = starts.map((start) => original.toString('hex', start, start + stride - 4));
    expect(readAll(original)).toEqual(sound);
    for (const { at, cut, bytes } of damages(original)) {
      const hit = Math.floor((at - KEY_HEADER_BYTES) / stride);
      expect(readAll(bytes), `byte ${at}`).toEqual(cut || hit < 0 ? null : sound.with(hit, null as never));
    }

    // A pad that is used in a second round, or a pad of zeros, would give a reading away.
    const moved = Buffer.from(original);
    original.copy(moved, starts[1], starts[0], starts[1]);
    moved.fill(0, starts[2]);
    expect(readAll(moved)).toEqual([sound[0], null, null]);

    // A torn erasure may zero the first sector, header and all. That costs the rounds in it, and no others.
    const torn = Buffer.from(original).fill(0, 0, starts[1] + 4);
    expect(readAll(torn), 'in a folder that never ran').toBeNull();
    store(disk, 'state/mark', Buffer.alloc(1));
    expect(readAll(torn)).toEqual([null, null, sound[2]]);
  },
);

test('any cut or flip in node.json is refused without quoting it', async () => {
  const { folder, batch } = await dealFleet({}, 1);
  const original = readFileSync(join(folder('device', 'a-1'), batchFiles(batch).node));
  const { psk } = decodeNodeKeys(original.toString(), 'node.json').parent!;
  const complaints = new Set<string>();
  for (const { at, bytes } of damages(original)) {
    try {
      decodeNodeKeys(bytes.toString(), 'node.json');
      complaints.add(`Damage at byte ${at} went unnoticed.`);
    } catch (error) {
      complaints.add(error instanceof HushsumError ? error.message : String(error));
    }
  }
  for (const complaint of complaints) {
    expect(complaint).toMatch(/^node\.json (is damaged|is not a hushsum-node file|has format version)/);
    expect(complaint).not.toContain(psk.slice(0, 8));
  }
});

test('no JSON passes for node.json without its checksum', () => {
  const claim = fc.record({ format: fc.constant('hushsum-node'), version: fc.jsonValue(), sha256: fc.jsonValue() });
  const property = fc.property(fc.oneof(fc.jsonValue(), claim), (value) => {
    expect(orRefusal('node.json', () => decodeNodeKeys(JSON.stringify(value), 'node.json'))).toBeNull();
  });
  fc.assert(property, { seed: 3, numRuns: 300 });
});
