import { expect, test } from 'vitest';
import { Chance } from '../../firmware-sim/chance.js';
import { DiskFullError, MemoryDisk } from '../../firmware-sim/memory-disk.js';
import { readText, replaceFile, SECTOR_BYTES } from '../../platform/storage/disk.js';

const write = (disk, path, text, at = 0) => disk.open(path, 'create').write(Buffer.from(text), at);
const contents = (disk, path) => (disk.exists(path) ? readText(disk, path) : null);

/** Everything that 300 power cuts make of what `prepare` leaves. */
function afterPowerCuts(prepare, look) {
  const seen = new Set();
  for (let seed = 0; seed < 300; seed++) {
    const disk = new MemoryDisk();
    write(disk, 'a/file', 'old old old old ');
    disk.syncNow();
    prepare(disk, seed);
    disk.powerCut(new Chance(seed, 'test'));
    seen.add(look(disk));
  }
  return seen;
}

test('a power cut keeps any subset of unsynced writes, and tears some', () => {
  const seen = afterPowerCuts(
    (disk) => [0, 8].forEach((at) => write(disk, 'a/file', 'new new ', at)),
    (disk) => contents(disk, 'a/file'),
  );
  const whole = ['old old old old ', 'new new old old ', 'old old new new ', 'new new new new '];
  expect([...seen]).toEqual(expect.arrayContaining(whole));
  expect(seen.size).toBeGreaterThan(whole.length);
});

test('a torn write may zero all of its sector, synced bytes included, but no other sector', () => {
  const seen = afterPowerCuts(
    (disk) => {
      write(disk, 'a/file', 'x'.repeat(3 * SECTOR_BYTES));
      disk.syncNow();
      write(disk, 'a/file', 'y', SECTOR_BYTES + 100);
    },
    (disk) => [0, 1, 2].map((sector) => disk.visibleBytes('a/file')[sector * SECTOR_BYTES] === 0).join(),
  );
  expect(seen).toEqual(new Set(['false,false,false', 'false,true,false']));
});

test('unsynced creations, renames and removals may each be undone', () => {
  const names = (disk) => disk.list('a').join();
  expect(afterPowerCuts((disk) => write(disk, 'a/new', ''), names)).toEqual(new Set(['file', 'file,new']));
  expect(afterPowerCuts((disk) => disk.rename('a/file', 'a/moved'), names)).toEqual(new Set(['file', 'moved']));
  expect(afterPowerCuts((disk) => disk.remove('a'), names)).toEqual(new Set(['file', '']));
});

test('a sync covers what came before it began, and nothing until it ends', async () => {
  const disk = new MemoryDisk();
  const file = disk.open('log', 'create');
  file.write(Buffer.from('one'), 0);
  const synced = new Promise((resolve) => disk.sync(resolve));
  file.write(Buffer.from('two'), 3);
  expect(disk.durableBytes('log')).toBeUndefined();
  await synced;
  expect([String(disk.durableBytes('log')), file.syncedWrites, readText(disk, 'log')]).toEqual(['one', 1, 'onetwo']);
});

test("a killed process's writes stay visible, and unsafe until its successor opens and syncs that file", () => {
  const killed = (reopens) => (disk) => {
    write(disk, 'a/file', 'new');
    disk.kill();
    expect(readText(disk, 'a/file')).toBe('new old old old ');
    if (reopens) disk.open('a/file', 'write');
    disk.syncNow();
  };
  const look = (disk) => contents(disk, 'a/file');
  expect(afterPowerCuts(killed(false), look)).toContain('old old old old ');
  expect(afterPowerCuts(killed(true), look)).toEqual(new Set(['new old old old ']));
});

test('replaceFile leaves the old bytes or the new, whichever step the power fails at', () => {
  const seen = afterPowerCuts(
    (disk, seed) => {
      let steps = seed % 8;
      disk.host = { awaitSync: (finish) => finish(), step: () => expect(steps--).toBeGreaterThan(0) };
      expect(() => replaceFile(disk, 'a/file', Buffer.from('fresh'))).toThrow();
    },
    (disk) => contents(disk, 'a/file'),
  );
  expect(seen).toEqual(new Set(['old old old old ', 'fresh']));
});

test('a full disk refuses growth, and still takes an overwrite', () => {
  const disk = new MemoryDisk();
  disk.capacityBytes = 4;
  write(disk, 'file', 'four');
  expect(() => write(disk, 'file', '!', 4)).toThrow(DiskFullError);
  write(disk, 'file', 'FOUR');
  expect(readText(disk, 'file')).toBe('FOUR');
});
