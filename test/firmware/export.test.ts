// `hushsum keys export`: the pads exist once, whatever stops it.
import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { MemoryDisk } from '../../firmware-sim/memory-disk.js';
import { channelsHeader } from '../../platform/flash/channels-header.js';
import { exportDevice, HEADER_FILE, IMAGE_FILE } from '../../platform/flash/export.js';
import { Keyring } from '../../platform/keys/keyring.js';
import { readText, replaceFile } from '../../platform/storage/disk.js';
import { FolderDisk } from '../../platform/storage/folder-disk.js';
import { compileLayout } from '../../protocol/channels/layout.js';
import { startAgent } from '../../user-agent/index.js';
import { hushsum } from '../operations/deployment.js';
import { cutAtEveryStep } from '../support/power-cuts.js';
import { dealFleet, scratchFolder } from '../support/processes.js';
import { batchOf, folderOf, imageOf, padOf } from './devices.js';

const KEYS = batchOf(1, 1, 300);
const GEOMETRY = { sectorSize: 512, writeUnit: 8 };
const withChannel = (channel) => {
  const layout = compileLayout([{ name: 'x', ...channel }], 6, KEYS.prime);
  return { ...KEYS, layout, symbols: layout.symbols, rounds: 1 };
};

/** A folder of the device's own disk, so that one power cut strikes both. Its syncs cover the whole disk. */
function outOn(disk) {
  const under =
    (method) =>
    (path, ...rest) =>
      disk[method](`out/${path}`, ...rest);
  return {
    ...Object.fromEntries(['describe', 'exists', 'open'].map((method) => [method, under(method)])),
    rename: (from, to) => disk.rename(`out/${from}`, `out/${to}`),
    freeBytes: () => Infinity,
    syncNow: () => disk.syncNow(),
  };
}

function agentCanUse(disk) {
  try {
    new Keyring(disk, 'device', 'read').close();
    return true;
  } catch {
    return false;
  }
}

it('never leaves both the folder and an image fit to use, and finishes when it is run again', () => {
  const image = imageOf(folderOf(KEYS));
  const seen = new Set();
  cutAtEveryStep(
    () => folderOf(KEYS),
    (disk) => exportDevice(disk, outOn(disk), GEOMETRY),
    (disk, _, where) => {
      const copies = disk.list('out').filter((file) => !file.startsWith(HEADER_FILE));
      const state = agentCanUse(disk) ? 'folder' : copies.includes(IMAGE_FILE) ? 'image' : 'between';
      seen.add(state);
      if (state === 'folder') expect(copies, where).toEqual([]);
      if (state !== 'image') exportDevice(disk, outOn(disk), GEOMETRY);
      expect(disk.list('').sort(), where).toEqual(['exported.json', 'out']);
      expect(disk.list('out').sort(), where).toEqual([IMAGE_FILE, HEADER_FILE]);
      expect(disk.durableBytes(`out/${IMAGE_FILE}`).equals(image), where).toBe(true);
    },
    3,
  );
  expect([...seen]).toEqual(['folder', 'between', 'image']);
  expect(image.includes(padOf(KEYS, 300))).toBe(true);
});

it('makes no second image, even of an export that was cut short', () => {
  const [disk, out] = [folderOf(KEYS), new MemoryDisk('out')];
  const rename = out.rename.bind(out);
  out.rename = (from, to) => (to === IMAGE_FILE ? expect.unreachable('cut') : rename(from, to));
  expect(() => exportDevice(disk, out, GEOMETRY)).toThrow('cut');
  expect(() => exportDevice(disk, new MemoryDisk('elsewhere'), GEOMETRY)).toThrow(/repeat it exactly/);
  out.rename = rename;
  exportDevice(disk, out, GEOMETRY);
  out.remove(IMAGE_FILE);
  expect(() => exportDevice(disk, out, GEOMETRY)).toThrow(/has been exported/);
});

it('gives the folder back to an agent that started during its checks', () => {
  const [disk, out] = [folderOf(KEYS), new MemoryDisk('out')];
  out.freeBytes = () => (replaceFile(disk, 'run/lock', Buffer.alloc(1)), Infinity);
  expect(() => exportDevice(disk, out, GEOMETRY)).toThrow(/An agent has been run/);
  expect([agentCanUse(disk), out.list('')]).toEqual([true, [HEADER_FILE]]);
});

it.each([
  ['a vector', { type: 'vector', min: '0', max: '1', step: '1', length: 2 }, /it is a vector/],
  [
    'take',
    { type: 'number', min: '0', max: '9', step: '1', take: 'increase' },
    /never the counter itself.*--firmware-takes/,
  ],
  ['hold', { type: 'boolean', holdMs: 7_200_000 }, /stands for 2h.*--firmware-takes/],
  ['a long step', { type: 'number', min: '0', max: '9', step: '0.1234567891' }, /9 significant digits/],
  ['a far range', { type: 'number', min: '1e27', max: '1000000000000000000000000001', step: '1' }, /10\^27 steps/],
  ['wide edges', { type: 'histogram', edges: ['1e-9', '1e9'] }, /18 digits/],
  [
    'two chunks',
    { type: 'category', categories: Array.from({ length: 16_000 }, (_, index) => `c${index}`) },
    /at most 16,000/,
  ],
])('refuses a fleet with %s, and leaves the folder whole', (_, channel, message) => {
  const [disk, out] = [folderOf(withChannel(channel)), new MemoryDisk('out')];
  const contents = () => [disk.list(''), disk.list(`batches/${KEYS.batch}`), disk.usedBytes, out.list('')];
  const before = contents();
  expect(() => exportDevice(disk, out, GEOMETRY)).toThrow(message);
  expect(contents()).toEqual(before);
});

it('says in the header what firmware has taken on', () => {
  const keys = withChannel({ type: 'number', min: '0', max: '9', step: '1', take: 'sum', unit: 'kWh' });
  const out = new MemoryDisk('out');
  exportDevice(folderOf(keys), out, { ...GEOMETRY, firmwareTakes: true });
  expect(readText(out, HEADER_FILE)).toBe(channelsHeader(keys.layout));
  expect(readText(out, HEADER_FILE)).toMatch(/HUSHSUM_CHANNEL_X, .* in kWh\. YOURS TO WORK OUT: the total/);
});

it("runs as a command, spares another device's image, and leaves a folder that an agent refuses by name", async () => {
  const { folder } = await dealFleet();
  const out = join(scratchFolder(), 'made', 'here');
  const run = (name) =>
    hushsum('keys', 'export', folder('device', name), '--out', out, '--sector-size', '4096', '--write-unit', '4');
  expect(await run('a-1')).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/16,384 bytes of flash[^]*destroy flash.bin/),
  });
  expect(readdirSync(out).sort()).toEqual([IMAGE_FILE, HEADER_FILE]);
  expect(statSync(join(out, IMAGE_FILE))).toMatchObject({ mode: 0o100600, size: 8192 + 50 * 12 });
  await expect(startAgent(folder('device', 'a-1'))).rejects.toThrow(/gave its keys to a flash image/);
  expect((await run('a-2')).stderr).toMatch(/flash.bin holds other keys/);
  expect(existsSync(join(folder('device', 'a-2'), 'batches'))).toBe(true);
});

it("refuses a relay's folder, and says which folder to name", async () => {
  const { folder } = await dealFleet();
  expect(() => exportDevice(new FolderDisk(folder('relay', 'a')), new MemoryDisk('out'), GEOMETRY)).toThrow(
    /is a relay's folder, .* Name a folder under devices\//,
  );
});
