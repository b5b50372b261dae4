import { createDecipheriv, createSecretKey } from 'node:crypto';
import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { ParcelWriter, PieceBuffers } from '../../dealer/refill/parcel-writer.js';
import { MemoryDisk } from '../../firmware-sim/memory-disk.js';
import { decodeNodeKeys } from '../../protocol/batch/node-keys.js';
import { decodeRefillKeys } from '../../protocol/parcels/documents.js';
import { BodyReader, encodeEntry, HEAD_BYTES, openHead, termsOf } from '../../protocol/parcels/format.js';
import { ParcelRefusal, reasonCode } from '../../protocol/parcels/refusal.js';
import { Fingerprint, receiptFor } from '../../protocol/parcels/secrets.js';
import { isParcelMessage } from '../../protocol/parcels/traffic.js';
import { decodeMessage, encodeMessage } from '../../protocol/wire/messages.js';

const doc = (name) => readFileSync(new URL(`../../docs/${name}`, import.meta.url), 'utf8');
const vectors = JSON.parse(doc('parcel-vectors.json'));
const page = doc('parcels.md');
const bytes = (text) => Buffer.from(text, 'hex');
const hex = (data) => Buffer.from(data).toString('hex');
const opener = { node: vectors.node, ...decodeRefillKeys(vectors['refill.json'], 'refill.json') };
const [first] = vectors.good;

function open(parcel: Buffer) {
  const head = openHead(parcel, opener);
  if (parcel.length !== head.size) throw new ParcelRefusal('wrong-size');
  const files = {};
  new BodyReader(head, (name, part) => (files[name] = (files[name] ?? '') + hex(part))).read(
    parcel.subarray(HEAD_BYTES),
  );
  return { head, files };
}

function reasonFor(parcel: Buffer) {
  try {
    open(parcel);
  } catch (error) {
    if (error instanceof ParcelRefusal) return error.reason;
    throw error;
  }
}

function writerFor({ key, batch, sequence, pieceBytes }, buffers = 0) {
  const disk = new MemoryDisk();
  const writer = new ParcelWriter(
    createSecretKey(bytes(key)),
    vectors.node,
    { batch, sequence, pieceBytes },
    new PieceBuffers(buffers),
  );
  return { writer, file: disk.open('parcel', 'create'), stored: () => Buffer.from(disk.visibleBytes('parcel')) };
}

describe('the published vectors', () => {
  it.each(vectors.good)('opens $about', (vector) => {
    const { head, files } = open(bytes(vector.parcel));
    expect(head).toMatchObject({ batch: vector.batch, terms: vector.terms, nextChain: vector.chainAfter });
    expect(files).toEqual(vector.files);
    expect(termsOf(decodeNodeKeys(bytes(files['node.json']).toString(), 'node.json'))).toEqual(vector.terms);
    expect(receiptFor(head.terms.linkKey)).toBe(vector.receipt);
  });

  it.each(vectors.bad)('refuses a parcel: $why', ({ parcel, reason }) => {
    expect(reasonFor(bytes(parcel))).toBe(reason);
    expect(page).toMatch(new RegExp(`^\\| ${reasonCode(reason)} +\\| \`${reason}\``, 'm'));
  });

  it.each(vectors.messages)('reads and writes $name as the page says', ({ name, items, bytes: text }) => {
    const message = decodeMessage(bytes(text));
    const [code, , , ...fields] = new RegExp(`^${name} += \\[(.*)\\]`, 'm').exec(page)[1].split(', ');
    expect(Number(code)).toBe(items[0]);
    expect(Object.keys(message).slice(3)).toEqual(fields.map((field) => field.split(':')[0]));
    expect(
      Object.values(message)
        .map((item) => (item.buffer ? hex(item) : item))
        .slice(1),
    ).toEqual(items.slice(1));
    expect(hex(encodeMessage(message))).toBe(text);
    expect(isParcelMessage(bytes(text))).toBe(true);
  });
});

describe('sealing', () => {
  it.each(vectors.good)('gives the bytes of $about in any order of writes, and stores no pad on the way', (vector) => {
    const pads = bytes(vector.files['pads.bin']);
    const body = Buffer.concat([encodeEntry('pads.bin', pads.length), pads]);
    const cuts = fc.uniqueArray(fc.integer({ min: 1, max: body.length - 1 }), { maxLength: 8 });
    const writes = cuts.chain((inner) => {
      const edges = [0, ...inner.sort((a, b) => a - b), body.length];
      const spans = edges.slice(1).map((end, index) => [edges[index], end]);
      return fc.shuffledSubarray(spans, { minLength: spans.length });
    });
    const check = (spans, buffers) => {
      const { writer, file, stored } = writerFor(vector, buffers);
      for (const [start, end] of spans) {
        writer.write(file, body.subarray(start, end), start);
        const back = Buffer.alloc(end - start);
        writer.read(file, back, start);
        expect(back).toEqual(body.subarray(start, end));
        for (let at = 44; at < pads.length; at += 20) expect(stored().includes(pads.subarray(at, at + 8))).toBe(false);
      }
      const label = writer.finish(
        file,
        body.length,
        new Map([['node.json', bytes(vector.files['node.json'])]]),
        vector.terms,
      );
      expect(hex(stored())).toBe(vector.parcel);
      const gmac = createDecipheriv('aes-256-gcm', bytes(label.key), Buffer.alloc(12));
      gmac.setAAD(stored()).setAuthTag(bytes(label.fingerprint)).final();
    };
    fc.assert(fc.property(writes, fc.nat(2), check), { seed: 1, numRuns: 25 });
  });

  it('refuses to encrypt a second text at one place', () => {
    const { writer, file } = writerFor(first);
    writer.write(file, Buffer.alloc(500), 0);
    for (const at of [0, 239, 499]) expect(() => writer.write(file, Buffer.of(1), at)).toThrow('written once');
  });

  it('takes a fingerprint in steps as it does at once', () => {
    const [whole, stepped] = [new Fingerprint(first.key), new Fingerprint(first.key)];
    const parcel = bytes(first.parcel);
    whole.add(parcel);
    for (let at = 0; at < parcel.length; at += 101) stepped.add(parcel.subarray(at, at + 101));
    expect(stepped.finish()).toBe(whole.finish());
  });
});

describe('fuzzing', () => {
  const sound = bytes(first.parcel);
  const place = fc.nat(sound.length - 1);

  it('refuses every change to a parcel, with a reason', () => {
    const changes = fc.oneof(
      fc
        .tuple(fc.oneof(place, fc.nat(35)), fc.uint8Array({ minLength: 1, maxLength: 6 }))
        .map(([at, noise]) => Buffer.concat([sound.subarray(0, at), noise, sound.subarray(at + noise.length)])),
      fc.tuple(place, place).map(([from, to]) => Buffer.concat([sound.subarray(0, from), sound.subarray(to)])),
      fc.uint8Array({ maxLength: 600 }).map((noise) => Buffer.from(noise)),
    );
    fc.assert(
      fc.property(changes, (parcel) => parcel.equals(sound) || reasonFor(parcel) !== undefined),
      { seed: 2, numRuns: 1500 },
    );
  });

  it('lets no body, however well sealed, name a path or a file twice', () => {
    const name = fc.oneof(
      fc.constantFrom('pads.bin', 'a.json', '../node.json', '/etc/x.bin', '.bin', 'a\0b.bin'),
      fc.string(),
    );
    const entry = fc.tuple(name, fc.uint8Array({ maxLength: 300 }), fc.constantFrom(0, 0, 0, 1, 2 ** 31));
    const check = (entries) => {
      const body = Buffer.concat(entries.flatMap(([text, data, lie]) => [encodeEntry(text, data.length + lie), data]));
      const { writer, file, stored } = writerFor(first);
      writer.write(file, body, 0);
      writer.finish(file, body.length, new Map([['node.json', Buffer.of(1)]]), first.terms);
      const reason = reasonFor(stored());
      if (reason) return void expect(reason).toBe('unsupported');
      const { files } = open(stored());
      expect(Object.keys(files).filter((text) => !['pads.bin', 'a.json', 'node.json'].includes(text))).toEqual([]);
      expect(Object.keys(files)).toHaveLength(entries.length + 1);
    };
    fc.assert(fc.property(fc.array(entry, { maxLength: 3 }), check), { seed: 3, numRuns: 300 });
  });
});
