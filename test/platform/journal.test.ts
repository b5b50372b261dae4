import { readFileSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Chance } from '../../firmware-sim/chance.js';
import { MemoryDisk } from '../../firmware-sim/memory-disk.js';
import { SECTOR_BYTES } from '../../platform/storage/disk.js';
import { Journal, journalVersion, readJournal } from '../../platform/storage/journal.js';
import type { HushsumError } from '../../scheme/error.js';
import { buildWithout } from '../support/cut-guard.js';
import { cutAtEveryStep } from '../support/power-cuts.js';

const PATH = 'state/j.log';
const VERSION_1 = readFileSync('test/fixtures/format-1/relays/a/state/round-18.log');

const plain = ({ kind, a, b, body }) => `${kind} ${a} ${b} ${body.length} ${crc32(body)}`;
const entryOf = (length: number, a: number) => ({ kind: 1, a, b: length, body: Buffer.alloc(length, a + 1) });

function diskWith(bytes: Buffer) {
  const disk = new MemoryDisk();
  disk.open(PATH, 'create').write(bytes, 0);
  disk.syncNow();
  return disk;
}

/** Opens it as its owner would and appends. Gives what was replayed, or null after a refusal that changed nothing. */
function reopen(disk: MemoryDisk, Opened = Journal) {
  const before = disk.exists(PATH) ? Buffer.from(disk.visibleBytes(PATH)!) : undefined;
  const records: string[] = [];
  try {
    new Opened(disk, PATH, (record) => records.push(plain(record))).append(entryOf(1, 7));
  } catch (error) {
    if ((error as HushsumError).code !== 'damaged' || !(error as Error).message.includes(PATH)) throw error;
    expect([disk.list('state'), disk.visibleBytes(PATH)!.equals(before!)]).toEqual([['j.log'], true]);
    return null;
  }
  expect([...readJournal(disk, PATH)].map(plain)).toEqual([...records, plain(entryOf(1, 7))]);
  return records;
}

/** A journal in which every record is known to have been durable. */
function witnessed(lengths: number[]) {
  const disk = new MemoryDisk();
  const journal = new Journal(disk, PATH);
  const entries = lengths.map(entryOf);
  for (const entry of entries) {
    journal.append(entry);
    disk.syncNow();
  }
  journal.witness();
  return { all: entries.map(plain), bytes: Buffer.from(disk.visibleBytes(PATH)!) };
}

describe('a power cut', () => {
  /** Appends, overlapping syncs, kills and cuts in a seeded order. False if a synced record was ever lost. */
  function keepsPromises(seed: number, Opened = Journal) {
    const chance = new Chance(seed, 'journal');
    const disk = new MemoryDisk();
    let finish: (() => void) | undefined;
    disk.host = { awaitSync: (end) => (finish = end), step: () => undefined };
    let journal = new Opened(disk, PATH);
    let written: string[] = [];
    let promised = 0;
    for (let step = 0; step < 60; step++) {
      const action = chance.pick(['add', 'add', 'add', 'sync', 'sync', 'witness', 'cut', 'kill']);
      if (action === 'add') {
        const entry = entryOf(chance.pick([0, 20, 900, chance.whole(3990, 4100), 9000]), step);
        journal.append(entry);
        written.push(plain(entry));
      } else if (action === 'witness') journal.witness();
      else if (action === 'sync' && finish) finish = void finish();
      else if (action === 'sync') {
        const count = written.length;
        disk.sync(() => (promised = count));
      } else {
        finish = undefined;
        if (action === 'cut') disk.powerCut(chance);
        else disk.kill();
        const found: string[] = [];
        try {
          journal = new Opened(disk, PATH, (record) => found.push(plain(record)));
        } catch (error) {
          if ((error as HushsumError).code === 'damaged') return false;
          throw error;
        }
        expect(found).toEqual(written.slice(0, found.length));
        if (found.length < (action === 'cut' ? promised : written.length)) return false;
        [written, promised] = [found, found.length];
      }
    }
    return true;
  }
  const seeds = Array.from({ length: 250 }, (_, seed) => seed);

  test('loses no synced record and needs no repair, though it zero a sector', () => {
    expect(seeds.filter((seed) => !keepsPromises(seed))).toEqual([]);
  });

  test('would lose some if an append could overwrite the durable tail', () => {
    const { load } = buildWithout(['platform/storage/journal-sectors.js', /tail\.place === place/, 'false']);
    expect(seeds.some((seed) => !keepsPromises(seed, load('platform/storage/journal.js').Journal))).toBe(true);
  });

  test('during a rewrite leaves the old records or the new', () => {
    const { all, bytes } = witnessed([10, 5000]);
    const fresh = [entryOf(6000, 3)];
    const seen = new Set();
    cutAtEveryStep(
      () => diskWith(bytes),
      (disk) => new Journal(disk, PATH).rewrite(fresh),
      (disk) => seen.add(String(reopen(disk))),
    );
    expect(seen).toEqual(new Set([String(all), String(fresh.map(plain))]));
  });

  test('while version 1 is taken over, or a journal is made, loses nothing', () => {
    const all = [...readJournal(diskWith(VERSION_1), PATH)].map(plain);
    expect(all).toHaveLength(5);
    for (const [prepare, expected] of [
      [() => diskWith(VERSION_1), all] as const,
      [() => new MemoryDisk(), []] as const,
    ]) {
      cutAtEveryStep(
        prepare,
        (disk) => new Journal(disk, PATH),
        (disk, _, where) => expect([reopen(disk), journalVersion(disk, PATH)], where).toEqual([expected, 2]),
      );
    }
  });
});

describe('damage to what was synced', () => {
  // Losing a record that is known to have been durable could let a pad or a share be used again.
  const { all, bytes } = witnessed([30, 4100, 0, 30]);
  const outcomes = (damaged: Buffer[]) => new Set(damaged.map((each) => String(reopen(diskWith(each)))));

  test('is mended from another copy or refused, whichever byte it hits', () => {
    const places = [...bytes.keys()].filter((at) => at % SECTOR_BYTES < 180 || at % 61 === 0);
    const flipped = places.map((at) => Buffer.from(bytes.with(at, bytes[at] ^ (1 << (at % 8)))));
    expect(outcomes(flipped)).toEqual(new Set([String(all), 'null']));
  });

  test.each([512, SECTOR_BYTES])('is mended or refused when any %i bytes turn to zeros', (length) => {
    const starts = [...bytes.keys()].filter((at) => at % length === 0);
    expect(outcomes(starts.map((at) => Buffer.from(bytes).fill(0, at, at + length)))).toEqual(
      new Set([String(all), 'null']),
    );
  });

  test('is refused when the file is cut short, or all zeros', () => {
    const cut = [...bytes.keys()].filter((at) => at % 509 === 1).map((at) => bytes.subarray(0, at));
    expect(outcomes([...cut, Buffer.alloc(bytes.length), Buffer.alloc(VERSION_1.length)])).toEqual(new Set(['null']));
  });

  test('never gives a wrong record when runs of the file are overwritten or copied elsewhere', () => {
    const filler = fc.oneof(fc.nat(bytes.length), fc.uint8Array({ minLength: 1, maxLength: 60 }));
    const property = fc.property(fc.nat(bytes.length - 1), filler, (at, fill) => {
      const changed = Buffer.from(bytes);
      Buffer.from(typeof fill === 'number' ? bytes.subarray(fill) : fill).copy(changed, at);
      const replayed = reopen(diskWith(changed)) ?? [];
      expect(replayed).toEqual(all.slice(0, replayed.length));
    });
    fc.assert(property, { seed: 11, numRuns: 200 });
  });

  test('in version 1 is refused, while a torn tail is dropped', () => {
    const records = [...readJournal(diskWith(VERSION_1), PATH)];
    for (let at = 1; at < VERSION_1.length; at++) {
      const before = records.filter(({ end }) => end <= at).map(plain);
      const flipped = Buffer.from(VERSION_1.with(at, VERSION_1[at] ^ (1 << (at % 8))));
      expect(reopen(diskWith(flipped)), `flip at ${at}`).toEqual(at < records.at(-1)!.end ? null : before);
      expect(reopen(diskWith(VERSION_1.subarray(0, at))), `cut at ${at}`).toEqual(at < 16 ? null : before);
    }
  });

  test('allocates nothing for a record whose sound header claims 4 GB', () => {
    const huge = Buffer.from(VERSION_1.subarray(0, 48));
    huge.writeUInt32LE(2 ** 32 - 1, 16 + 12);
    huge.writeUInt32LE(crc32(huge.subarray(16 + 8), 16), 16 + 4);
    const before = process.memoryUsage().arrayBuffers;
    expect(reopen(diskWith(huge))).toEqual([]);
    expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(2 ** 24);
  });
});

test('records that are synced one by one lie as densely as any', () => {
  const { bytes } = witnessed(Array(1000).fill(68));
  expect(bytes.length).toBeLessThan(4 * SECTOR_BYTES + 1000 * 100 * 1.01);
});
