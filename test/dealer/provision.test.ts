import fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import * as dealer from '../../dealer/index.js';
import { uniformFleet } from '../../protocol/fleet/fleet-file.js';
import { encodeManifest, MAX_ROUND } from '../../protocol/batch/manifest.js';
import { formatBytes } from '../../protocol/text/wording.js';
import { filesUnder, readDealt } from '../support/dealt-files.js';
import { scratchFolder } from '../support/processes.js';

const { defineFleet, HushsumError, provision } = dealer;
const fleet = uniformFleet({ name: 'farm', relays: 2, devices: 2, collusion: 1 });
const quick = (options, which = fleet) => provision(which, { rounds: 10, durable: false, ...options });

async function expectRefusal(attempt, message) {
  await expect(attempt).rejects.toThrow(HushsumError);
  await expect(attempt).rejects.toThrow(message);
}

it('exposes only the documented names', () => {
  expect(Object.keys(dealer).sort()).toEqual(['HushsumError', 'defineFleet', 'nodeFolder', 'parseFleet', 'provision']);
});

describe('the output folder', () => {
  it('is made with its parents, for its owner alone', async () => {
    const root = scratchFolder();
    const out = join(root, 'a/b/keys');
    const dealt = await provision(fleet, { rounds: 10, out });
    const keyBytes = filesUnder(out)
      .filter((path) => path.endsWith('.bin'))
      .reduce((sum, path) => sum + fs.statSync(join(out, path)).size, 0);
    expect(dealt).toEqual({ batch: readDealt(out).batch, firstRound: 1, rounds: 10, bytes: keyBytes, warnings: [] });
    expect(fs.readdirSync(join(root, 'a/b'))).toEqual(['keys']);
    expect(fs.readdirSync(out).sort()).toEqual(['devices', 'manifest.json', 'relays', 'server']);
    for (const path of fs.readdirSync(root, { recursive: true })) {
      const stat = fs.statSync(join(root, path));
      expect(stat.mode & 0o777, path).toBe(stat.isFile() ? 0o600 : 0o700);
    }
  });

  it('may be an empty folder, or a link to one', async () => {
    const root = scratchFolder();
    for (const name of ['plain', 'target']) fs.mkdirSync(join(root, name));
    fs.symlinkSync('target', join(root, 'link'));
    const [plain, linked] = [await quick({ out: join(root, 'plain/') }), await quick({ out: join(root, 'link') })];
    expect([readDealt(join(root, 'plain')).batch, readDealt(join(root, 'target')).batch]).toEqual([
      plain.batch,
      linked.batch,
    ]);
  });

  it('is never overwritten', async () => {
    const root = scratchFolder();
    const out = join(root, 'keys');
    const { batch } = await quick({ out });
    fs.symlinkSync('nowhere', join(root, 'dangling'));
    await expectRefusal(quick({ out }), /keys is not empty.*never overwritten/);
    await expectRefusal(quick({ out: join(out, 'manifest.json') }), /not a folder/);
    await expectRefusal(quick({ out: join(out, 'manifest.json/x') }), /is a file, not a folder/);
    await expectRefusal(quick({ out: join(root, 'dangling') }), /not a folder/);
    await expectRefusal(quick({ out: '' }), /No output folder/);
    expect(readDealt(out).batch).toBe(batch);
  });

  it('goes to just one of two runs that race for it', async () => {
    const root = scratchFolder();
    const out = join(root, 'keys');
    const outcomes = await Promise.allSettled([quick({ out }), quick({ out })]);
    expect(outcomes.flatMap(({ value }) => value?.batch ?? [])).toEqual([readDealt(out).batch]);
    expect(outcomes.find(({ reason }) => reason).reason.message).toMatch(/never overwritten/);
    expect(fs.readdirSync(root)).toEqual(['keys']);
  });

  it.each([0, 0.5, 1])('does not appear when the run is stopped at %d of the way', async (share) => {
    const root = scratchFolder();
    const abort = new AbortController();
    const onProgress = (done, total) => done >= share * total && abort.abort(new Error('enough'));
    await expect(quick({ out: join(root, 'keys'), signal: abort.signal, onProgress })).rejects.toThrow('enough');
    expect(fs.readdirSync(root)).toEqual([]);
  });

  it('is not begun when the disk is too small', async () => {
    const root = scratchFolder();
    const channels = { v: { type: 'vector', length: 1_000_000, min: 0, max: 1, step: 1 } };
    const huge = uniformFleet({ relays: 2, devices: 2, collusion: 1, channels });
    await expectRefusal(
      quick({ out: join(root, 'new/keys'), rounds: 4e9 }, huge),
      /needs 256 PB, but .* free\. Deal fewer rounds/,
    );
    expect(fs.readdirSync(root)).toEqual([]);
  });

  it('keeps any name inside it', async () => {
    const root = scratchFolder();
    const names = ['../../up', 'a/b', 'küche #1', '.', 'x'.repeat(200)];
    const relays = [
      { name: '..', devices: names },
      { name: 'server', devices: 3 },
    ];
    await quick(
      { out: join(root, 'keys') },
      defineFleet({ collusion: 1, relays, channels: { on: { type: 'boolean' } } }),
    );
    expect(
      readDealt(join(root, 'keys'))
        .devices.slice(0, 5)
        .map(({ keys }) => keys.name),
    ).toEqual(names);
    expect([fs.readdirSync(root), fs.readdirSync(join(root, 'keys/devices')).length]).toEqual([['keys'], 8]);
  });
});

it('refuses a round count that is not a positive whole number, and a fleet that was never checked', async () => {
  const out = join(scratchFolder(), 'keys');
  for (const rounds of [0, -1, 1.5, NaN, undefined, 2 ** 32])
    await expectRefusal(quick({ out, rounds }), /can hold from 1 to/);
  await expectRefusal(quick({ out }, { collusion: 1, relays: [], channels: {} }), /defineFleet/);
});

describe('the next batch', () => {
  async function firstBatch() {
    const root = scratchFolder();
    await quick({ out: join(root, '1') });
    return { at: (name) => join(root, name), first: readDealt(join(root, '1')) };
  }

  it('follows on from the manifest alone, with new members and new link keys', async () => {
    const { at, first } = await firstBatch();
    fs.renameSync(at('1/manifest.json'), at('kept.json'));
    fs.rmSync(at('1'), { recursive: true });
    await quick(
      { out: at('2'), after: at('kept.json'), rounds: 5 },
      uniformFleet({ name: 'farm', relays: 3, devices: 3, collusion: 1 }),
    );
    await quick({ out: at('3'), after: at('2') });

    const [second, third] = [readDealt(at('2')), readDealt(at('3'))];
    const { lineage } = first.manifest;
    expect(first.manifest).toMatchObject({ firstRound: 1, sequence: 1, nonce: lineage, takeover: false });
    for (const terms of [second.manifest, second.server.keys, second.relays[2].keys, second.devices[8].keys]) {
      expect(terms).toMatchObject({ firstRound: 11, rounds: 5, sequence: 2, lineage, takeover: false });
    }
    expect(third.manifest).toMatchObject({ firstRound: 16, sequence: 3, lineage });
    expect(second.devices[0].pad()).toHaveLength(5 * second.manifest.layout.symbols);
    expect(second.devices[0].keys.parent.identity).toBe(`device.r1-1@${second.batch}`);
    expect(second.devices[0].keys.parent.psk).not.toBe(first.devices[0].keys.parent.psk);
  });

  it('takes over only from a round of the old batch', async () => {
    const { at } = await firstBatch();
    for (const fromRound of [1, 10]) {
      await quick({ out: at(`from${fromRound}`), after: at('1'), fromRound });
      expect(readDealt(at(`from${fromRound}`)).devices[0].keys).toMatchObject({
        firstRound: fromRound,
        takeover: true,
        sequence: 2,
      });
    }
    const takeover = (rounds) => quick({ out: at(`short${rounds}`), after: at('1'), fromRound: 3, rounds });
    expect((await takeover(7)).warnings).toEqual([
      expect.stringMatching(/ends at round 9.*up to round 10.*--rounds 8\./),
    ]);
    expect((await takeover(8)).warnings).toEqual([]);
    for (const fromRound of [0, 20, 12.5])
      await expectRefusal(quick({ out: at('x'), after: at('from10'), fromRound }), /ends at round 19/);
    await expectRefusal(quick({ out: at('x'), fromRound: 3 }), /--after/);
  });

  it('keeps the name of the fleet', async () => {
    const { at } = await firstBatch();
    await expectRefusal(
      quick({ out: at('2'), after: at('1') }, { ...fleet, name: 'barn' }),
      /fleet "farm".*named "barn"/,
    );
  });

  it('refuses a manifest that is missing or was edited', async () => {
    const { at } = await firstBatch();
    fs.writeFileSync(
      at('edited.json'),
      fs.readFileSync(at('1/manifest.json'), 'utf8').replace('"rounds":10', '"rounds":5'),
    );
    await expectRefusal(quick({ out: at('2'), after: at('edited.json') }), /checksum/);
    await expectRefusal(quick({ out: at('2'), after: at('gone') }), /no such file.*server's folder has a copy/);
  });

  it('stops at the last round number', async () => {
    const { at, first } = await firstBatch();
    fs.writeFileSync(at('late.json'), encodeManifest({ ...first.manifest, firstRound: MAX_ROUND - 12 }).text);
    await expectRefusal(quick({ out: at('2'), after: at('late.json'), rounds: 4 }), /from 1 to 3 rounds/);
    await quick({ out: at('2'), after: at('late.json'), rounds: 3 });
    expect(readDealt(at('2')).devices[0].pad().every(Boolean)).toBe(true);
    await expectRefusal(quick({ out: at('3'), after: at('2'), rounds: 1 }), /last round number/);
  });
});

it('prints sizes in decimal units', () => {
  expect([0, 999, 1000, 999_600, 44_460_168].map(formatBytes)).toEqual([
    '0 bytes',
    '999 bytes',
    '1 kB',
    '1 MB',
    '44.5 MB',
  ]);
});
