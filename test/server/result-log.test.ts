import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { FolderDisk } from '../../platform/storage/folder-disk.js';
import { ResultLog, SEGMENT_BYTES } from '../../server/results/result-log.js';
import { sampleResult } from '../support/stored-view.js';
import { suiteFolder } from '../support/processes.js';

const EMPTY_JOURNAL_BYTES = 4 * 4096;
const top = suiteFolder();

/** A real folder that also counts open files and bytes read, and remembers what its last sync covered. */
class WatchedDisk extends FolderDisk {
  openFiles = 0;
  bytesRead = 0;
  synced = new Map<string, number>();

  constructor(readonly folder = mkdtempSync(join(top, 'node-'))) {
    super(folder, { durable: false });
  }

  override open(path, mode) {
    const file = super.open(path, mode);
    const [read, close] = [file.read.bind(file), file.close.bind(file)];
    this.openFiles++;
    file.read = (target, position) => ((this.bytesRead += target.length), read(target, position));
    file.close = () => (this.openFiles--, close());
    return file;
  }

  override syncNow() {
    super.syncNow();
    this.synced = new Map(this.segments().map((path) => [path, statSync(this.describe(path)).size]));
  }

  segments() {
    return this.list('results')
      .sort()
      .map((name) => `results/${name}`);
  }

  /** A copy in which each file keeps a chosen fraction of its unsynced bytes, and an unsynced file may be gone. */
  afterPowerCut(fractions: number[]) {
    const copy = new WatchedDisk();
    cpSync(this.folder, copy.folder, { recursive: true });
    copy.segments().forEach((path, index) => {
      const [full, kept] = [copy.describe(path), this.synced.get(path) ?? 0];
      const fraction = fractions[index % fractions.length];
      if (fraction === 0 && !this.synced.has(path)) rmSync(full);
      else truncateSync(full, kept + Math.floor(fraction * (statSync(full).size - kept)));
    });
    return copy;
  }
}

/** About a third of a segment. */
function bulky(round) {
  const mean = new Float64Array(Math.ceil(SEGMENT_BYTES / 24)).fill(round);
  return sampleResult(round, { channels: { model: { count: 4, mean, roundingError: 0.5 } } });
}

function filled(rounds, make = bulky) {
  const disk = new WatchedDisk();
  const log = new ResultLog(disk);
  for (const round of rounds) {
    log.append(make(round));
    disk.syncNow();
  }
  return { disk, log };
}

const roundsIn = (results) => [...results].map((result) => result.round);
const upTo = (count) => Array.from({ length: count }, (_, index) => index + 1);

describe('the result log', () => {
  it('is empty at first, and a reader makes no file', () => {
    const disk = new WatchedDisk();
    const log = new ResultLog(disk, 'read');
    expect([log.lastRound, [...log.read()], readdirSync(disk.folder)]).toEqual([0, [], []]);
    expect(() => log.append(sampleResult(1))).toThrow(/only for reading/);
  });

  it('gives back every kind of figure after a restart, vectors bit for bit', () => {
    const channels = Object.fromEntries([
      ['energy', { count: 4, sum: 1e20, mean: 2.5e19, exactSum: '100000000000000000001' }],
      ['__proto__', { count: 4, sum: Float64Array.of(9, -0, 0.1).subarray(1), mean: Float64Array.of(5e-324, 1 / 3) }],
      ['withheld', { count: 1, sum: null, mean: null }],
      ['mode\n', { count: 4, counts: { é: 1, '"': 3 } }],
      ['long', { count: 4, mean: Float64Array.from({ length: 5000 }, Math.sqrt) }],
    ]);
    const results = [sampleResult(3, { channels }), sampleResult(9, { status: 'failed', reason: 'why', channels: {} })];
    const { disk, log } = filled([0, 1], (index) => results[index]);
    log.close();
    const reopened = new ResultLog(disk);
    expect(reopened.lastRound).toBe(9);
    expect([...reopened.read()]).toEqual(results);
    expect(() => reopened.append(sampleResult(9))).toThrow('Round 9 cannot be stored after round 9.');
  });

  it('stores a vector in eight bytes an element', () => {
    const mean = Float64Array.from({ length: 100_000 }, (_, index) => index / 7);
    const { disk } = filled([1], (round) => sampleResult(round, { channels: { model: { count: 4, mean } } }));
    expect(statSync(disk.describe(disk.segments()[0])).size).toBeLessThan(800_000 + 500 + EMPTY_JOURNAL_BYTES);
  });

  it('hides a result until it is synced, across a segment change too', () => {
    const { disk, log } = filled([]);
    for (const round of upTo(8)) {
      log.append(bulky(round));
      expect(roundsIn(log.read())).toEqual(upTo(round - 1));
      disk.syncNow();
      expect(roundsIn(log.read())).toEqual(upTo(round));
    }
    expect(disk.segments().length).toBeGreaterThan(2);
  });

  it('shows another process only what would survive a power cut', () => {
    const { disk, log } = filled([1]);
    const readerDisk = new WatchedDisk(disk.folder);
    const reader = new ResultLog(readerDisk, 'read');
    log.append(bulky(2));
    expect(reader.lastRound).toBe(2);
    expect(new ResultLog(readerDisk.afterPowerCut([0])).lastRound).toBe(2);
  });

  it('answers any query as a filter over the plain list would', () => {
    const rounds = [2, 3, 4, 7, 8, 20, 21, 22, 23, 30, 31];
    const { log } = filled(rounds);
    const bound = fc.option(fc.nat(33), { nil: undefined });
    fc.assert(
      fc.property(bound, bound, fc.constantFrom('oldest-first', 'newest-first'), (after, before, order) => {
        const wanted = rounds.filter((round) => round > (after ?? 0) && round < (before ?? 99));
        expect(roundsIn(log.read({ after, before, order }))).toEqual(
          order === 'oldest-first' ? wanted : wanted.reverse(),
        );
      }),
      { seed: 1, numRuns: 150 },
    );
  });

  it('opens and pages by reading one segment, and holds no file for an abandoned iterator', () => {
    const disk = new WatchedDisk(filled(upTo(30)).disk.folder);
    const log = new ResultLog(disk);
    expect(disk.bytesRead).toBeLessThan(2 * SEGMENT_BYTES);
    disk.bytesRead = 0;
    expect(log.read({ after: 14 }).next().value.round).toBe(15);
    expect(disk.bytesRead).toBeLessThan(2 * SEGMENT_BYTES);
    log.close();
    expect(disk.openFiles).toBe(0);
  });

  it('keeps all that was synced, and no result without those before it, through a power cut at any point', () => {
    const syncs = fc.array(fc.boolean(), { minLength: 1, maxLength: 11, size: 'max' });
    const fractions = fc.array(fc.constantFrom(0, 0.00001, 0.3, 0.9999, 1), { minLength: 3, maxLength: 3 });
    fc.assert(
      fc.property(syncs, fractions, (syncAfter, kept) => {
        const { disk, log } = filled([]);
        syncAfter.forEach((sync, index) => {
          log.append(bulky(index + 1));
          if (sync) disk.syncNow();
        });
        const shown = roundsIn(log.read()).length;
        const survivor = disk.afterPowerCut(kept);
        const reopened = new ResultLog(survivor);
        const last = reopened.lastRound;
        expect(last).toBeGreaterThanOrEqual(Math.max(shown, syncAfter.lastIndexOf(true) + 1));
        // The same round again with other figures: no vector of the lost attempt may come back.
        reopened.append({ ...bulky(99), round: last + 1 });
        survivor.syncNow();
        expect([...reopened.read()].map((result) => result.channels.model.mean.at(-1))).toEqual([...upTo(last), 99]);
        for (const each of [log, reopened]) each.close();
        for (const each of [disk, survivor]) rmSync(each.folder, { recursive: true });
      }),
      { seed: 2, numRuns: 50 },
    );
  });

  it('finds every result in a range of times, even if the clock went back, and reads few segments for it', () => {
    const minutes = [5, 6, 7, 8, 0, 9, 10, 11, 12, 13, 14, 15, 16, 17, 2, 18];
    const at = (minute) => new Date(60_000 * minute);
    const { disk } = filled(upTo(16), (round) => ({ ...bulky(round), time: at(minutes[round - 1]).toISOString() }));
    const reader = new ResultLog(disk, 'read');
    const between = (since, until) => roundsIn(reader.read({ since: at(since), until: at(until) }));
    disk.bytesRead = 0;
    expect(between(18, 19)).toEqual([16]);
    expect(disk.bytesRead).toBeLessThan(2 * SEGMENT_BYTES);
    expect(between(0, 6)).toEqual([1, 5, 15]);
    expect(between(11, 14)).toEqual([8, 9, 10]);
    // The segment that stated the span of the one before is moved away.
    rmSync(disk.describe(disk.segments()[2]));
    expect(roundsIn(new ResultLog(disk, 'read').read({ until: at(1) }))).toEqual([5]);
  });

  it('keeps running totals exact through any power cut, and when old segments are moved away', () => {
    const metered = (round, unit = 'kWh') => {
      const result = bulky(round);
      return { ...result, channels: { ...result.channels, used: { count: 4, sum: 0.1, unit, amount: true } } };
    };
    for (const rounds of [3, 4, 7, 8]) {
      for (const kept of [0, 0.00001, 0.3, 1]) {
        const { disk, log } = filled(upTo(rounds - 1), metered);
        log.append(metered(rounds));
        const survivor = disk.afterPowerCut([kept, kept, kept]);
        const reopened = new ResultLog(survivor);
        const last = reopened.lastRound;
        reopened.append(metered(last + 1));
        survivor.syncNow();
        reopened.close();
        for (const path of survivor.segments().slice(0, -1)) rmSync(survivor.describe(path));
        const pruned = new ResultLog(survivor);
        const total = { channel: 'used', unit: 'kWh', total: `0.${last + 1}`, since: sampleResult(1).time };
        expect(pruned.totals()).toEqual({ round: last + 1, totals: [total] });
        pruned.append(metered(20, 'Wh'));
        expect(pruned.totals().totals).toEqual([{ ...total, unit: 'Wh', total: '0.1', since: sampleResult(20).time }]);
        for (const each of [log, pruned]) each.close();
      }
    }
  });

  it('refuses damage to the last result of an old segment, and reads on once that file is moved away', () => {
    const { disk, log } = filled(upTo(7));
    const path = disk.describe(disk.segments()[0]);
    const bytes = readFileSync(path);
    bytes[bytes.length - 50] ^= 1;
    writeFileSync(path, bytes);
    expect(() => [...log.read()]).toThrow(/0000000001\.journal is damaged/);
    rmSync(path);
    expect(roundsIn(log.read())).toEqual([4, 5, 6, 7]);
  });
});
