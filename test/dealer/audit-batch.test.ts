import { cpSync, readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { auditBatch } from '../../dealer/audit/batch.js';
import { provision } from '../../dealer/provision.js';
import { FolderDisk } from '../../platform/storage/folder-disk.js';
import { blockChecksum, keyBlocks, KeyFile, keyFileHeader, keyFileShape } from '../../platform/keys/key-file.js';
import { uniformFleet } from '../../protocol/fleet/fleet-file.js';
import { decodeManifest, encodeManifest } from '../../protocol/batch/manifest.js';
import { decodeNodeKeys, encodeNodeKeys } from '../../protocol/batch/node-keys.js';
import { readDealt } from '../support/dealt-files.js';
import { suiteFolder } from '../support/processes.js';

const root = suiteFolder();
let made = 0;

const PAPER = { relays: 4, devices: 2, collusion: 1, recovery: false };
const RECOVERY = { relays: 3, devices: 2, collusion: 1 };
/** Too many colluding sets to audit, so its keys live in GF(p^4). */
const EXTENSION = { relays: 15, devices: 3, collusion: 7, recovery: false };

async function deal(settings, rounds = 8) {
  const out = join(root, String(made++));
  const fleet = uniformFleet(settings);
  const { batch } = await provision(fleet, { rounds, out, durable: false });
  const path = (node, file) => join(out, node, 'batches', batch, file);
  const keys = (node) => decodeNodeKeys(readFileSync(path(node, 'node.json'), 'utf8'), node);
  const { manifest } = decodeManifest(readFileSync(join(out, 'manifest.json'), 'utf8'), out);
  return {
    out,
    path,
    keys,
    manifest,
    devices: fleet.relays.flatMap((relay) => relay.devices.map((name) => `devices/${name}`)),
    /** Changes a round's keys as a faulty dealer would: with a good checksum. */
    rewrite(node, kind, round, change) {
      const shape = keyFileShape(keys(node), kind);
      const bytes = readFileSync(path(node, `${kind}.bin`));
      const [{ offset, bytes: length }] = keyBlocks(shape, round, 0);
      const block = bytes.subarray(offset, offset + length);
      for (let j = 0; 4 * j < length; j++) block.writeUInt32LE(change(block.readUInt32LE(4 * j), j), 4 * j);
      bytes.writeUInt32LE(blockChecksum(keyFileHeader(shape), offset, block), offset + length);
      writeFileSync(path(node, `${kind}.bin`), bytes);
    },
    shift(node, kind, round, index, by) {
      const p = manifest.prime;
      this.rewrite(node, kind, round, (symbol, j) => (j === index ? (symbol + by + p) % p : symbol));
    },
    erase(node, from, to) {
      const file = new KeyFile(new FolderDisk('/'), path(node, 'pads.bin'), keyFileShape(keys(node), 'pads'), 'write');
      file.erase(from, to);
      file.close();
    },
  };
}

function outcome({ out }, options) {
  const { sound, checks } = auditBatch(out, options);
  const notPassed = checks.filter(({ status }) => status !== 'pass');
  expect(sound).toBe(!checks.some(({ status }) => status === 'fail'));
  return Object.fromEntries(notPassed.map(({ name, status, detail }) => [name, `${status}: ${detail}`]));
}
const failed = (pattern) => expect.stringMatching(new RegExp(`^fail: .*${pattern}`));
const partial = (pattern) => expect.stringMatching(new RegExp(`^partial: .*${pattern}`));

describe('a fresh batch', () => {
  test.each([
    ['vandermonde', { ...PAPER, keys: 'vandermonde' }, 8],
    ['cyclic', { ...PAPER, keys: 'cyclic' }, 8],
    ['baseline', { ...PAPER, keys: 'baseline' }, 8],
    ['extension field', EXTENSION, 60],
    ['recovery', RECOVERY, 8],
    ['private attendance and Laplace noise', { ...RECOVERY, attendance: 'private', noise: { epsilon: 1 } }, 200],
    ['Gaussian noise without recovery', { ...PAPER, noise: { epsilon: 1, delta: 1e-6 } }, 200],
    ['noise in an extension field', { ...EXTENSION, noise: { epsilon: 1 } }, 200],
    [
      'recovery with an external broker and a full threshold',
      { ...RECOVERY, threshold: 3, server: { broker: 'external' } },
      8,
    ],
  ])('passes every check: %s', async (_, settings, rounds) => {
    expect(outcome(await deal(settings, rounds))).toEqual({});
  });

  test('passes with vectors of several chunks, in windows that split rounds and chunks', async () => {
    const channels = { v: { type: 'vector', length: 17_000, min: 0, max: 1, step: 0.5 } };
    const noise = { epsilon: 1, delta: 1e-6 };
    for (const settings of [{}, { noise }])
      expect(outcome(await deal({ ...RECOVERY, ...settings, channels }, 2), { windowSymbols: 7001 })).toEqual({});
  });

  test('says how little a short batch can show', async () => {
    const batch = await deal(EXTENSION, 5);
    expect(batch.manifest.design.extensionDegree).toBe(4);
    expect(outcome(batch)).toEqual({ span: partial('8 of 10 symbols'), rank: partial('rank 2 .* 21 would take 84') });
  });
});

describe('a faulty dealer', () => {
  test('pads that do not cancel', async () => {
    const batch = await deal(PAPER);
    batch.shift('devices/r1-1', 'pads', 7, 1, 1);
    expect(outcome(batch, { windowSymbols: 9 })['pads cancel']).toEqual(failed('round 7'));
  });

  test.each([
    ['vandermonde', PAPER, 8],
    ['cyclic', { ...PAPER, keys: 'cyclic' }, 8],
    ['extension field', EXTENSION, 60],
  ])('pads that cancel but lie outside the span: %s', async (_, settings, rounds) => {
    const batch = await deal(settings, rounds);
    batch.shift('devices/r1-1', 'pads', 3, 0, 1);
    batch.shift('devices/r4-2', 'pads', 3, 0, -1);
    expect(outcome(batch)).toEqual({ span: failed('round 3'), 'check symbols': failed('round 3') });
  });

  test('the same pads in every round', async () => {
    const batch = await deal(PAPER);
    for (const device of batch.devices) {
      const first = [];
      for (let round = 1; round <= 8; round++)
        batch.rewrite(device, 'pads', round, (symbol, j) => (first[j] ??= symbol));
    }
    expect(outcome(batch)).toEqual({
      rank: failed('rank 2 where they should have 4'),
      'check symbols': failed('round 2'),
    });
  });

  test("zero pads in a short batch, where the relays' pads alone could fill the rank", async () => {
    const batch = await deal(RECOVERY, 1);
    for (const device of batch.devices) batch.rewrite(device, 'pads', 1, () => 0);
    expect(outcome(batch).rank).toEqual(failed('rank 0'));
  });

  test('a symbol outside the field', async () => {
    const batch = await deal(PAPER);
    batch.rewrite('devices/r1-1', 'pads', 2, () => batch.manifest.prime);
    expect(outcome(batch).checksums).toEqual(failed('outside the field'));
  });

  test('a share off the polynomial', async () => {
    const batch = await deal(RECOVERY);
    batch.shift('relays/r3', 'shares', 2, 11, 1);
    expect(outcome(batch)).toEqual({ 'shares agree': failed('round 2') });
  });

  test('shares of another source key', async () => {
    const batch = await deal(RECOVERY);
    for (const relay of ['r1', 'r2', 'r3']) batch.shift(`relays/${relay}`, 'shares', 4, 0, 1);
    expect(outcome(batch)).toEqual({ 'device pads': failed('round 4') });
  });

  test('a relay pad that the shares do not give', async () => {
    const batch = await deal(RECOVERY);
    batch.shift('relays/r3', 'pads', 5, 0, 1);
    expect(outcome(batch)).toEqual({ 'relay pads': failed('round 5') });
  });

  test('shares that are the secret itself', async () => {
    const batch = await deal(RECOVERY);
    const p = batch.manifest.prime;
    for (const round of [3, 4]) {
      const [one, secret] = [[], []];
      batch.rewrite('relays/r1', 'shares', round, (symbol, j) => (one[j] = symbol));
      batch.rewrite('relays/r2', 'shares', round, (symbol, j) => (secret[j] = (2 * one[j] - symbol + p) % p));
      for (const relay of ['r1', 'r3']) batch.rewrite(`relays/${relay}`, 'shares', round, (_, j) => secret[j]);
    }
    expect(outcome(batch)).toEqual({ threshold: failed('round 3') });
  });

  test.each([RECOVERY, PAPER])('a wrong check symbol', async (settings) => {
    const batch = await deal(settings);
    batch.shift('relays/r2', 'checks', 6, 1, 1);
    expect(outcome(batch, { windowSymbols: 11 })).toEqual({ 'check symbols': failed('round 6') });
  });

  describe('with noise', () => {
    const NOISY = { ...RECOVERY, noise: { epsilon: 1 } };
    /** The shares are 3 rows of N and 3 of K, of two symbols each, and then the noise. */
    const NOISE = 12;
    const setNoise = (batch, round, shareAt) => {
      for (const point of [1, 2, 3])
        batch.rewrite(`relays/r${point}`, 'shares', round, (symbol, j) =>
          j < NOISE ? symbol : shareAt(point, j - NOISE),
        );
    };

    test('none at all', async () => {
      const batch = await deal(NOISY, 120);
      for (let round = 1; round <= 120; round++) setNoise(batch, round, (point) => point);
      expect(outcome(batch)).toEqual({ noise: failed('too small: 0 of 120 draws') });
    });

    /** Puts other values in place of a batch's noise, with a sound check symbol, on the first device's pad. */
    async function renoised(channels, rounds, change) {
      const batch = await deal({ ...PAPER, channels, noise: { epsilon: 1 } }, rounds);
      const { prime: p, layout } = batch.manifest;
      const pads = readDealt(batch.out).devices.map((device) => device.pad());
      const dealt = (round, j) => {
        const symbol = pads.reduce((sum, pad) => sum + pad[(round - 1) * layout.symbols + j], 0) % p;
        return 2 * symbol > p ? symbol - p : symbol;
      };
      for (let round = 1; round <= rounds; round++) {
        const shifts = Array.from({ length: layout.symbols - 1 }, (_, j) => change(dealt, round, j) - dealt(round, j));
        shifts.push(shifts.reduce((sum, shift, j) => sum + (j + 2) * shift, 0));
        batch.rewrite('devices/r1-1', 'pads', round, (symbol, j) => (((symbol + shifts[j]) % p) + p) % p);
      }
      return outcome(batch);
    }
    const VECTOR = { v: { type: 'vector', length: 40, min: 0, max: 1, step: 1 } };

    test('none on one count, beside a vector that has plenty', async () => {
      const channels = { door: { type: 'boolean' }, ...VECTOR };
      const found = await renoised(channels, 130, (dealt, round, j) => (j === 0 ? 0 : dealt(round, j)));
      expect(found).toEqual({ noise: failed('channel "door" is too small: 0 of 130') });
    });

    test.each([
      ['the round before', (dealt, round, j) => dealt(round + (round % 2), j)],
      ['the symbol before', (dealt, round, j) => dealt(round, j - (j % 2))],
      ['one sign', (dealt, round, j) => Math.abs(dealt(round, j))],
    ])('noise of the right size that keeps to %s', async (fault, change) => {
      expect(await renoised(VECTOR, 30, change)).toEqual({ noise: failed(fault) });
    });

    test('a manifest whose noise is less than its fleet was promised, or none', async () => {
      const { out, manifest } = await deal(NOISY);
      const budgetWith = (change) => {
        writeFileSync(join(out, 'manifest.json'), encodeManifest({ ...manifest, ...change }).text);
        return outcome({ out }).budget;
      };
      const { fleet, layout } = manifest;
      const promised = (change) => ({ fleet: { ...fleet, noise: { ...fleet.noise, ...change } } });
      expect(budgetWith({})).toBeUndefined();
      expect(budgetWith(promised({ epsilon: 0.999 }))).toEqual(failed('too little for epsilon 0.999'));
      expect(budgetWith(promised({ rounds: 2 }))).toEqual(failed('over 2 rounds'));
      expect(budgetWith({ layout: { ...layout, noise: undefined } })).toEqual(failed('lacks the kind'));
    });

    test('noise that each relay knows', async () => {
      const batch = await deal(NOISY);
      for (const round of [3, 4]) setNoise(batch, round, (_, j) => [5, 10][j]);
      expect(outcome(batch)).toEqual({ threshold: failed('round 3'), noise: partial('too few') });
    });

    test('noise that spoils the check, overflows its room, or is off the polynomial', async () => {
      const [spoilt, huge, off] = [await deal(NOISY), await deal(NOISY), await deal(NOISY)];
      setNoise(spoilt, 2, (point, j) => point + [5, 11][j]);
      setNoise(huge, 5, (point, j) => point + [5e8, 1e9][j]);
      off.shift('relays/r3', 'shares', 7, NOISE, 1);
      expect(outcome(spoilt)).toEqual({ noise: failed("total's check, first in round 2") });
      expect(outcome(huge)).toEqual({ noise: failed('too large to be noise, first in round 5') });
      expect(outcome(off)['shares agree']).toEqual(failed('round 7'));
    });

    test('pads that do not cancel, without recovery', async () => {
      const batch = await deal({ ...PAPER, noise: { epsilon: 1 } });
      batch.shift('devices/r1-1', 'pads', 7, 1, 1);
      expect(outcome(batch).noise).toEqual(failed('round 7'));
    });
  });

  test("a relay with another's signing key, or with public or attendance keys of its own", async () => {
    const batch = await deal({ ...RECOVERY, attendance: 'private' });
    const changed = (node, change) => {
      const keys = batch.keys(node);
      writeFileSync(batch.path(node, 'node.json'), encodeNodeKeys({ ...keys, ...change }));
      const found = outcome(batch)['node files'];
      writeFileSync(batch.path(node, 'node.json'), encodeNodeKeys(keys));
      return found;
    };
    const { signingKey } = batch.keys('relays/r1');
    expect(changed('relays/r2', { signingKey })).toEqual(failed('no signing key of its own'));
    expect(changed('relays/r2', { signingKey: '1'.repeat(64) })).toEqual(failed('does not match its public key'));
    expect(changed('relays/r2', { attendanceKey: '1'.repeat(128) })).toEqual(failed('attendance key of "r1"'));
    expect(changed('server', { publicKeys: 'AAAA' })).toEqual(failed('different public keys'));
    expect(changed('server', { attendanceKey: '1'.repeat(128) })).toEqual(failed('about "attendanceKey"'));
  });

  test.each([
    ['server', 'shares.bin'],
    ['devices/r1-1', 'checks.bin'],
  ])("a relay's key file in the folder of %s", async (node, file) => {
    const batch = await deal(RECOVERY);
    cpSync(batch.path('relays/r1', file), batch.path(node, file));
    expect(outcome(batch)).toEqual({ 'node files': failed(`${file} is a kind of key`) });
  });

  test('a node file that disagrees with the manifest, or with the other end of its link', async () => {
    const batch = await deal(RECOVERY);
    const [relay, device] = [batch.keys('relays/r2'), batch.keys('devices/r1-1')];
    writeFileSync(batch.path('relays/r2', 'node.json'), encodeNodeKeys({ ...relay, minDevices: 1 }));
    writeFileSync(
      batch.path('devices/r1-2', 'node.json'),
      encodeNodeKeys({
        ...batch.keys('devices/r1-2'),
        parent: { ...batch.keys('devices/r1-2').parent, psk: device.parent.psk },
      }),
    );
    const found = outcome(batch)['node files'];
    expect(found).toMatch(/no link key of its own[^]*"r1-2" hold different keys[^]*"minDevices"/);
    expect(found).not.toContain(device.parent.psk);
  });

  test('a manifest whose certificate does not hold', async () => {
    const { out, manifest } = await deal(RECOVERY);
    writeFileSync(
      join(out, 'manifest.json'),
      encodeManifest({ ...manifest, design: { ...manifest.design, omega: 1 } }).text,
    );
    expect(outcome({ out }).certificate).toEqual(failed('order 6'));
  });
});

describe('damage and use', () => {
  test('a flipped bit is named by file and round, and blames nothing else', async () => {
    const batch = await deal(RECOVERY);
    const path = batch.path('relays/r2', 'shares.bin');
    const bytes = readFileSync(path);
    bytes[bytes.length - 9] ^= 1;
    writeFileSync(path, bytes);
    const { checksums, 'check symbols': checkSymbols, ...others } = outcome(batch);
    expect(checkSymbols).toEqual(partial('7 of 8 rounds'));
    expect(checksums).toEqual(failed('r2.*shares.bin is damaged.*round 8'));
    for (const other of Object.values(others)) expect(other).toEqual(partial('14 of 16'));
  });

  test('a cut, a swapped and a missing file are each named', async () => {
    const batch = await deal(PAPER);
    truncateSync(batch.path('devices/r1-1', 'pads.bin'), 50);
    cpSync(batch.path('devices/r2-1', 'pads.bin'), batch.path('devices/r2-2', 'pads.bin'));
    rmSync(join(batch.out, 'devices/r3-1'), { recursive: true });
    const found = outcome(batch);
    expect(found.checksums).toMatch(/r1-1.*50 bytes.*\n.*r2-2.*another node.*\n.*r3-1.*no such file/);
    expect(found['node files']).toEqual(failed('r3-1'));
    expect(found['pads cancel']).toMatch(/^skipped/);
  });

  test.each([
    ['recovery', RECOVERY, 12],
    ['extension field', EXTENSION, 60],
  ])('spent rounds are counted, not called damage: %s', async (_, settings, rounds) => {
    const batch = await deal(settings, rounds);
    batch.erase('devices/r1-1', 1, 3);
    batch.erase('devices/r2-2', 3, 5);
    const audit = auditBatch(batch.out, { windowSymbols: 7 });
    expect(audit).toMatchObject({ sound: true, spentRounds: 5 });
    expect(outcome(batch)['pads cancel']).toEqual(partial(`${2 * rounds - 10} of ${2 * rounds}`));
    expect(outcome(batch).rank).toBeUndefined();
  });

  test("one node's folder is not a batch", async () => {
    const { out } = await deal(PAPER);
    expect(() => auditBatch(join(out, 'server'))).toThrow(/whole folder/);
  });
});
