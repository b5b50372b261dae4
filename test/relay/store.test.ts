import { describe, expect, it } from 'vitest';
import { journalVersion, readJournal } from '../../platform/storage/journal.js';
import { readRegister, readReports } from '../../relay/store/inspect.js';
import { checkSegments, segmentPath, storedSegments } from '../../relay/store/segment-list.js';
import { SEGMENT_BYTES } from '../../relay/store/segments.js';
import { cutAtEveryStep } from '../support/power-cuts.js';
import { dealtRelay, inMemory, MINUTE, open, upTo } from './driven-archive.js';

const FIXTURE = 'test/fixtures/format-1/relays/b';

describe('while the server is away', () => {
  it('holds few rounds in memory, and reads any other again with every decision made since', async () => {
    const relay = open(await dealtRelay(600));
    relay.collect(1);
    const held = relay.archive.get(1)!;
    for (const round of upTo(600).slice(1)) relay.collect(round);
    expect(relay.archive.get(1)).not.toBe(held);
    relay.answer(1);
    expect([String(Buffer.from(held.answered!)), held.slot, relay.first(1, 'sum')]).toEqual(['roster 1', MINUTE, 3]);
  });

  it('keeps no more than the backlog, and erases the keys of what it drops', async () => {
    const disk = await dealtRelay(3000, { backlog: '500m' });
    const relay = open(disk);
    let most = 0;
    for (const round of upTo(3000)) {
      relay.collect(round);
      most = Math.max(most, disk.bytesUnder('state'));
    }
    expect(most).toBeLessThan(500 * 200 + 3 * SEGMENT_BYTES);
    expect([2490, 2500].map((round) => [relay.archive.isExpired(round), relay.shares.check(round)])).toEqual([
      [true, 'erased'],
      [false, 'sound'],
    ]);
  });

  it('lets unanswered rounds go once the server has settled them', async () => {
    const relay = open(await dealtRelay(60));
    for (const round of upTo(48)) relay.collect(round, undefined, 20);
    expect([20, 21].map((round) => relay.archive.isExpired(round))).toEqual([true, false]);
  });
});

it('makes and deletes no file in a round, and carries its facts from segment to segment', async () => {
  const disk = await dealtRelay(700);
  const relay = open(disk);
  relay.archive.setFact('start', 'first');
  const listings = new Set();
  for (const round of upTo(700)) {
    relay.collect(round, undefined, round - 1);
    listings.add(String(disk.list('state')));
    relay.answer(round);
    listings.add(String(disk.list('state')));
    expect([...readReports(disk)]).toEqual([]);
  }
  const [oldest] = storedSegments(disk);
  expect(oldest).toBeGreaterThan(2);
  expect(listings.size).toBeLessThanOrEqual(2 * oldest);
  const { archive } = open(disk.durableCopy());
  expect([archive.fact('start'), archive.fact('horizon'), archive.latest?.round]).toEqual(['first', 700, 700]);
  expect([archive.isExpired(1), archive.highestRound, archive.highestRoster]).toEqual([true, 700, 700]);
});

it('keeps every promise through a power cut at any step of a new segment, an expiry and a deletion', async () => {
  // Sums this long fill a segment in four rounds.
  const value = { type: 'vector', length: 2100, min: 0, max: 9, step: 1 };
  const base = await dealtRelay(30, { align: false, channels: { value } });
  const earlier = open(base);
  for (const round of upTo(15)) {
    earlier.collect(round);
    earlier.answer(round);
  }
  const segments = new Set();
  const steps = cutAtEveryStep<string>(
    () => base.durableCopy(),
    (disk, said) => {
      const relay = open(disk);
      for (const round of [16, 17]) {
        relay.collect(round, (promise) => said.push(promise));
        relay.answer(round, (promise) => said.push(promise));
      }
    },
    (disk, said, where) => {
      const { archive, keys, first, shares } = open(disk);
      segments.add(String(storedSegments(disk)));
      for (const promise of [...upTo(15).map((round) => `answered ${round}`), ...said]) {
        const [what, round, device] = promise.split(' ').map((word, index) => (index ? Number(word) : word)) as never;
        const record = archive.get(round);
        let kept: boolean;
        if (!record) kept = round <= 8 && archive.isExpired(round);
        else if (what === 'accepted') kept = (record.sealed ?? archive.intake(record, keys).accepted)[device] === 1;
        else if (what === 'sealed') kept = record.hasSum && first(round, 'sum') === 2 * round + 1;
        else kept = what === 'opened' || (!!record.answered && first(round, 'answer') === 7 * round);
        expect(kept, `${promise} at ${where}`).toBe(true);
        if (what === 'answered') expect(shares.check(round), where).toBe('erased');
      }
      const sealed = [...readReports(disk)].filter(({ round }) => archive.get(round)?.sealed !== undefined);
      expect(sealed, where).toEqual([]);
    },
    2,
  );
  expect(steps).toBeGreaterThan(60);
  expect([...segments]).toEqual(expect.arrayContaining(['1,2,3,4', '3,4', '3,4,5']));
});

describe('a journal that has lost something durable is refused', () => {
  const value = { type: 'vector', length: 4200, min: 0, max: 9, step: 1 };
  const remove =
    (...segments) =>
    (disk) =>
      segments.forEach((segment) => disk.remove(segmentPath(segment)));
  const setBack = (disk, earlier) => {
    const file = disk.open(segmentPath(2), 'write');
    file.truncate(0);
    file.write(earlier.visibleBytes(segmentPath(2)), 0);
  };

  it.each([
    ['its first segment', remove(1), /01\.log is missing/],
    ['a middle one', remove(2), /02\.log is missing/],
    ['the newest', remove(3), /03\.log is missing/],
    ['all of them', remove(1, 2, 3), /01\.log is missing/],
    ["a closed one's last records", setBack, /02\.log has lost its end/],
  ])('%s', async (_, harm, complaint) => {
    const disk = await dealtRelay(10, { channels: { value } });
    const relay = open(disk);
    for (const round of upTo(5)) relay.collect(round);
    const earlier = disk.durableCopy();
    for (const round of [6, 7, 8, 9]) relay.collect(round);
    expect([...checkSegments(disk).keys()]).toEqual([1, 2, 3]);
    harm(disk, earlier);
    expect(() => checkSegments(disk)).toThrow(complaint);
    expect(() => open(disk)).toThrow(complaint);
  });
});

it('refuses to go on without an accepted report that has rotted', async () => {
  const disk = await dealtRelay(5);
  const { archive, keys, settle } = open(disk);
  const intake = archive.intake(archive.begin(1, keys.batch), keys);
  for (const device of [0, 1]) {
    intake.take(device, 0, new Uint8Array(4 * keys.symbols));
    settle();
  }
  disk.visibleBytes('state/intake-0.bin')![33] ^= 1;
  const again = open(disk).archive;
  expect(() => again.intake(again.unsealed()[0], keys)).toThrow(/intake-0\.bin is damaged/);
});

describe('a folder of version 1', () => {
  // This relay answered rounds 1 to 18, keeps 9 to 19, and has b-1's report for round 19.
  const original = inMemory(FIXTURE);
  const oldFiles = original.list('state');
  const stored = (round: number) => original.visibleBytes(`state/round-${round}.log`)!;

  it('is read in place', () => {
    const { kept, expired, unsealed } = readRegister(original);
    expect([kept.ranges, expired.ranges, unsealed.ranges]).toEqual([[[9, 19]], [[1, 8]], [[19, 19]]]);
  });

  it('is taken over whole through a power cut at any step, and is never left for an older release to misread', () => {
    const fences = new Set();
    cutAtEveryStep(
      () => original.durableCopy(),
      open,
      (disk, _, where) => {
        const fence = journalVersion(disk, 'state/expired.log');
        fences.add(fence);
        for (const path of fence === 1 ? oldFiles.map((name) => `state/${name}`) : []) {
          expect(disk.visibleBytes(path)?.equals(original.visibleBytes(path)!), where).toBe(true);
        }
        const { archive, keys } = open(disk);
        expect([archive.isExpired(8), archive.highestRoster], where).toEqual([true, 18]);
        for (let round = 9; round <= 18; round++) {
          const record = archive.get(round)!;
          expect([...record.sealed!], where).toEqual([1, 1, 0]);
          expect(stored(round).includes(record.readChunk('sum', 0), 0), where).toBe(true);
          expect(stored(round).includes(record.readChunk('answer', 0), 100), where).toBe(true);
          expect(stored(round).includes(record.answered!), where).toBe(true);
        }
        expect([...archive.intake(archive.unsealed()[0], keys).accepted], where).toEqual([1, 0, 0]);
        expect(
          disk.list('state').filter((name) => /^(round|reports)-/.test(name)),
          where,
        ).toEqual([]);
      },
      4,
    );
    expect(fences).toEqual(new Set([1, 2]));
  });

  it('never seals a round again whose seal a torn write may have taken', () => {
    const disk = original.durableCopy();
    const bytes = disk.visibleBytes('state/round-18.log')!;
    const [opened] = readJournal(disk, 'state/round-18.log');
    bytes.fill(0, opened.end);
    const { archive, notices } = open(disk);
    expect([archive.isExpired(18), notices]).toEqual([true, ['round-lost']]);
  });

  it('never decides a round again whose file was zeroed', () => {
    const disk = original.durableCopy();
    disk.visibleBytes('state/round-18.log')!.fill(0);
    expect(() => readRegister(disk)).toThrow(/round-18\.log is damaged/);
    const { archive, notices } = open(disk);
    expect([archive.isExpired(18), archive.isExpired(17), notices]).toEqual([true, false, ['round-lost']]);
  });
});
