import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describe, expect, it, onTestFinished } from 'vitest';
import { FolderDisk } from '../../platform/storage/folder-disk.js';
import { blockChecksum, keyBlocks, keyFileBytes, keyFileHeader, keyFileShape } from '../../platform/keys/key-file.js';
import { Keyring } from '../../platform/keys/keyring.js';
import { ReadingError } from '../../protocol/channels/index.js';
import { bytesOf, chunkOf, fitsChunk } from '../../protocol/wire/chunks.js';
import { checkTotal, compileLayout, decodeTotal, encodeReading } from '../../protocol/channels/layout.js';
import { decodeMessage, encodeMessage } from '../../protocol/wire/messages.js';
import { linkIdentity, slug, topic } from '../../protocol/wire/names.js';
import { decodeNodeKeys, encodeNodeKeys } from '../../protocol/batch/node-keys.js';
import { packSet, rosterDigest, unpackRoster, unpackSet } from '../../protocol/wire/roster.js';
import { packQuiet, unpackQuiet } from '../../protocol/wire/quiet.js';
import { verdictOf } from '../../protocol/wire/verdicts.js';
import { packHeadings } from '../../protocol/wire/heading.js';
import { computeAnswer, headingOf } from '../../relay/answer.js';
import { primeFor } from '../../scheme/field/prime-field.js';
import { addInto, combineInto, subtractInto } from '../../scheme/kernels/kernels.js';
import { interpolationWeights } from '../../scheme/designs/sharing.js';
import { maskReport } from '../../user-agent/mask.js';
import { needs, pathOf } from '../support/needs.js';
import { dealFleet, scratchFolder } from '../support/processes.js';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const vectors = JSON.parse(readFileSync(here('../../docs/protocol-vectors.json'), 'utf8'));
const page = readFileSync(here('../../docs/protocol.md'), 'utf8');
const BATCH = '0123456789abcdef';

const bytes = (text) => Buffer.from(text, 'hex');
const hex = (data) => Buffer.from(data).toString('hex');
const sha256 = (data) => createHash('sha256').update(data).digest('hex');
const decode = (text) => decodeMessage(bytes(text));
const symbolsIn = (text) => new Uint32Array(Uint8Array.from(decode(text).symbols).buffer);
const camel = (name) => name.replace(/-(.)/g, (_, letter) => letter.toUpperCase());

function openBatch(nodeJson, pads) {
  const root = scratchFolder();
  mkdirSync(join(root, 'batches', BATCH), { recursive: true });
  writeFileSync(join(root, 'batches', BATCH, 'node.json'), nodeJson);
  writeFileSync(join(root, 'batches', BATCH, 'pads.bin'), pads);
  const keyring = new Keyring(new FolderDisk(root), 'device', 'read');
  onTestFinished(() => keyring.close());
  return keyring.batches[0];
}

describe('names, messages and sets', () => {
  it('escapes names', () => {
    for (const { name, escaped } of vectors.names) expect(slug(name)).toBe(escaped);
  });

  it.each([...vectors.messages.good, ...vectors.messages.tolerated])('reads $name as the CDDL says', (vector) => {
    const [code, ...rule] = new RegExp(`^${vector.name} += \\[(.*)\\]`, 'm').exec(page)[1].split(', ');
    const names = rule.map((field) => camel(field.split(':')[0].replace(/^code$/, 'verdict')));
    const asSent = (key, item) =>
      key === 'slot' ? item.toString(16).padStart(12, '0') : item.buffer ? hex(item) : item;
    const read = Object.entries(decode(vector.bytes)).map(([key, item]) => [key, asSent(key, item)]);
    expect(Number(code)).toBe(vector.items[0]);
    expect(read).toEqual([['type', camel(vector.name)], ...names.map((key, at) => [key, vector.items[at + 1]])]);
  });

  it('reads and writes the list of quiet devices', () => {
    const { devices } = decode(vectors.messages.good.find(({ name }) => name === 'quiet').bytes);
    const entries = [
      { place: 3, seconds: 86_400, why: 'not-connected' },
      { place: 0, seconds: 60, why: 'wrong-batch' },
    ];
    expect(unpackQuiet(devices, 4)).toEqual(entries);
    expect(hex(packQuiet(entries))).toBe(hex(devices));
  });

  it('writes every message in its shortest form, and knows no others', () => {
    for (const vector of vectors.messages.good) expect(hex(encodeMessage(decode(vector.bytes)))).toBe(vector.bytes);
    const tails = ['', '00', '40', '0040', '4040', '000000', '0000', '004040', 'TT00', 'TT00000000', 'TT004040'];
    // TT stands for a time. Codes 30 to 39 carry parcels, which have their own page.
    const codes = [...Array(256).keys()].filter((code) => code < 30 || code > 39);
    const known = codes.filter((code) =>
      tails.some((tail) => {
        const head = hex([0x83 + tail.length / 2, ...(code < 24 ? [] : [24]), code]);
        return decode(`${head}48${BATCH}00${tail.replace('TT', `46${'00'.repeat(6)}`)}`);
      }),
    );
    expect(known).toEqual(vectors.messages.good.map(({ items }) => items[0]));
  });

  it.each(vectors.messages.bad)('refuses a message: $why', (vector) => expect(decode(vector.bytes)).toBeNull());

  it('numbers the verdicts as the page does', () => {
    for (const [code, name] of vectors.verdicts.entries()) {
      expect(verdictOf(code)).toBe(name);
      expect(page).toMatch(new RegExp(`^\\| ${code} +\\| \`${name}\``, 'm'));
    }
    expect(verdictOf(vectors.verdicts.length)).toBeUndefined();
  });

  it('packs sets', () => {
    for (const { size, members, bytes: packed } of vectors.sets.good) {
      const set = Uint8Array.from({ length: size }, (_, member) => members.includes(member));
      expect(hex(packSet(set))).toBe(packed);
      expect(unpackSet(bytes(packed), size)).toEqual(set);
    }
    for (const bad of vectors.sets.bad) expect(unpackSet(bytes(bad.bytes), bad.size), bad.why).toBeNull();
  });

  it('judges chunks', () => {
    const { good, bad } = vectors.chunks;
    const fits = (vector) => fitsChunk(vectors.chunks, vector.chunk, bytes(vector.bytes));
    expect([...good, ...bad].filter(fits)).toEqual(good);
  });
});

it.each(vectors.layouts)('lays out and encodes $about', ({ layout, good, bad }) => {
  const specs = layout.channels.map((channel) => ({ ...channel, fields: undefined }));
  expect(compileLayout(specs, layout.devices, primeFor(layout.devices))).toEqual(layout);
  for (const { reading, symbols } of good) expect([...encodeReading(layout, reading)]).toEqual(symbols);
  for (const { why, reading } of bad) expect(() => encodeReading(layout, reading), why).toThrow(ReadingError);
});

describe("a device's files", () => {
  const { device, long } = vectors;

  it('gives the exact reports', () => {
    const { keys, pads } = openBatch(device['node.json'], bytes(device['pads.bin']));
    expect(encodeNodeKeys(keys)).toBe(device['node.json']);
    expect(keys.parent.identity).toBe(linkIdentity('device', keys.name, BATCH));
    expect(keys.topics.up).toBe(topic(keys.fleet, 'device', keys.name, 'up'));
    for (const { round, pad, reading, messages } of device.rounds) {
      pads.read(round, 0, (symbols) => expect([...symbols]).toEqual(pad));
      expect(maskReport(keys, pads, round, encodeReading(keys.layout, reading)).map(hex)).toEqual(messages);
    }
  });

  it('has the fields that the dealer writes, each one explained on the page', async () => {
    const { folder, batch } = await dealFleet({}, 1);
    const dealt = JSON.parse(readFileSync(join(folder('device', 'a-1'), 'batches', batch, 'node.json'), 'utf8'));
    expect(Object.keys(dealt)).toEqual(Object.keys(JSON.parse(device['node.json'])));
    for (const field of Object.keys(dealt)) expect(page).toContain(`\`${field}\``);
  });

  it.each([...device.badNodes, ...device.badFiles])('refuses a file: $why', (vector) => {
    const files = { ...device, ...vector };
    const named = 'node.json' in vector ? 'node.json' : 'pads.bin';
    expect(() => openBatch(files['node.json'], bytes(files['pads.bin']))).toThrow(named);
  });

  it.each(device.badPads)('refuses a pad: $why', (vector) => {
    const { pads } = openBatch(device['node.json'], bytes(vector['pads.bin']));
    expect([pads.check(vector.round), pads.check(vector.round + 1)]).toEqual([vector.state, 'sound']);
  });

  it('stores and sends a long report in chunks', () => {
    const keys = decodeNodeKeys(long['node.json'], 'node.json');
    const shape = keyFileShape(keys, 'pads');
    const header = keyFileHeader(shape);
    const file = Buffer.concat([header], keyFileBytes(shape));
    for (const round of [101, 102]) {
      const pad = Uint32Array.from({ length: keys.symbols }, (_, j) => (round * 1000003 + j * j * 7919) % keys.prime);
      for (const chunk of [0, 1]) {
        const [{ offset }] = keyBlocks(shape, round, chunk);
        const block = bytesOf(chunkOf(pad, chunk));
        file.set(block, offset);
        file.writeUInt32LE(blockChecksum(header, offset, block), offset + block.length);
      }
    }
    expect(sha256(file)).toBe(long.padsSha256);
    const input = encodeReading(keys.layout, { x: Array.from({ length: 16002 }, (_, j) => j * 61) });
    const { pads } = openBatch(long['node.json'], file);
    expect(maskReport(keys, pads, long.round, input).map(sha256)).toEqual(long.messagesSha256);
  });
});

it('carries a round with an absent device from pads to the total', () => {
  const { layout, round, devices, relays, clusterSizes, total } = vectors.round;
  const keys = { ...vectors.round, batch: BATCH, prime: layout.prime, symbols: layout.symbols };
  const holding = (rows) => ({
    read: (_round, _chunk, use) => use(Uint32Array.from(rows.flat()), { firstRow: 0, rows: rows.length }),
  });
  for (const { pad, reading, messages } of devices.filter((device) => device.reading)) {
    expect(maskReport(keys, holding([pad]), round, encodeReading(layout, reading)).map(hex)).toEqual(messages);
  }

  const packed = decode(vectors.round.roster);
  const roster = unpackRoster(packed, clusterSizes);
  expect([...roster.devices]).toEqual(devices.map(({ reading }) => Number(reading !== null)));
  const masked = new Uint32Array(keys.symbols);
  for (const [u, relay] of relays.entries()) {
    const sum = Uint32Array.from(relay.pad);
    for (const message of devices.slice(2 * u, 2 * u + 2).flatMap(({ messages }) => messages)) {
      addInto(sum, symbolsIn(message), keys.prime);
    }
    expect(sum).toEqual(symbolsIn(relay.sum));
    expect(unpackSet(decode(relay.sealed).devices, 2)).toEqual(roster.devices.slice(2 * u, 2 * u + 2));
    expect(hex(rosterDigest(packed))).toBe(hex(decode(relay.answered).digest));
    const answers = [];
    computeAnswer(roster, keys, holding(relay.shares), round, (_, symbols) => answers.push(symbols.slice()));
    expect(answers).toEqual([symbolsIn(relay.answer)]);
    addInto(masked, sum, keys.prime);
  }

  const mask = new Uint32Array(keys.symbols);
  const answers = Uint32Array.from([0, 2].flatMap((u) => [...symbolsIn(relays[u].answer)]));
  combineInto(mask, answers, interpolationWeights([1, 3], 0, keys.prime), keys.prime);
  subtractInto(masked, mask, keys.prime);
  expect([...masked]).toEqual(total);
  expect([checkTotal(layout, masked, 5), checkTotal(layout, masked, 6)]).toEqual([true, false]);
  const sum = devices.reduce((all, { reading }) => all + (reading?.temp ?? 0), 0);
  expect(decodeTotal(layout, masked, 5, 1)).toMatchObject({ temp: { sum }, door: { true: 3 } });
});

it.each(['named', 'private'] as const)('makes a heading and a roster with %s attendance', (attendance) => {
  const { signingKey, clusterSizes, place, members, [attendance]: expected } = vectors.headings;
  const attendanceKey = attendance === 'private' ? vectors.headings.attendanceKey : null;
  const keys = { batch: BATCH, recovery: true, index: place, signingKey, attendanceKey, clusterSizes, attendance };
  const sealed = Uint8Array.from({ length: clusterSizes[place] }, (_, at) => Number(members.includes(at)));
  const heading = headingOf(keys, 7, sealed);
  const packed = packHeadings(new Map([[place, heading]]), keys);
  const roster = { ...decode(expected.roster), relays: packed.relays, headings: packed.devices };
  expect(hex(encodeMessage({ ...decode(expected.heading), ...heading }))).toBe(expected.heading);
  expect(hex(encodeMessage(roster))).toBe(expected.roster);
  expect(hex(rosterDigest(packed))).toBe(expected.digest);
});

describe.skipIf(!needs('python'))('in Python', () => {
  const python = (script) => execFileSync(pathOf('python'), ['-B', here(script)], { encoding: 'utf8', stdio: 'pipe' });

  it('the published vectors are the ones that the generator computes', () => {
    expect(JSON.parse(python('protocol_vectors.py'))).toEqual(vectors);
  });

  it('the example device agrees with them, and spends a pad once wherever it is cut off', () => {
    expect(python('device_checks.py')).toMatch(/^Ran [1-9]\d* tests.*\s+OK$/m);
  });
});
