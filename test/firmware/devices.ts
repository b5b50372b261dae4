// The device of the published vectors, with batches and parcels of any shape whose pads the tests know.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { MemoryDisk } from '../../firmware-sim/memory-disk.js';
import { exportDevice, IMAGE_FILE } from '../../platform/flash/export.js';
import { blockChecksum, keyFileHeader, keyFileShape } from '../../platform/keys/key-file.js';
import { replaceFile } from '../../platform/storage/disk.js';
import { decodeNodeKeys, encodeNodeKeys } from '../../protocol/batch/node-keys.js';
import { encodeEntry, encodeTerms, parcelSize, sealHead, termsOf } from '../../protocol/parcels/format.js';
import { parcelKey, sealPiece, stepChain } from '../../protocol/parcels/secrets.js';

const published = (name) =>
  JSON.parse(readFileSync(new URL(`../../docs/${name}-vectors.json`, import.meta.url), 'utf8'));
export const VECTORS = published('protocol');
export const PARCELS = published('parcel');
export const KEYS = decodeNodeKeys(VECTORS.device['node.json'], 'node.json');
const CHAIN = JSON.parse(PARCELS['refill.json']).chain;

const digest = (text) => createHash('sha256').update(text).digest('hex');

/** Batch number `sequence`. The first keeps the id of the vectors, which their refill.json names. */
export function batchOf(sequence: number, firstRound: number, rounds: number, { port = 8884, ...more } = {}) {
  const batch = sequence === 1 ? KEYS.batch : digest(`batch ${sequence}`).slice(0, 16);
  const parent = { address: { host: '127.0.0.1', port }, identity: `${PARCELS.node}@${batch}`, psk: digest(batch) };
  return { ...KEYS, batch, sequence, firstRound, rounds, parent, ...more };
}

export function padOf(keys, round: number) {
  const symbol = (_, index) => parseInt(digest(`${keys.batch} ${round} ${index}`).slice(0, 8), 16) % keys.prime;
  return Buffer.from(Uint32Array.from({ length: keys.symbols }, symbol).buffer);
}

function padsFile(keys) {
  const header = keyFileHeader(keyFileShape(keys, 'pads'));
  const blocks = Array.from({ length: keys.rounds }, (_, index) => {
    const pad = padOf(keys, keys.firstRound + index);
    const checksum = blockChecksum(header, header.length + index * (pad.length + 4), pad);
    return [pad, Buffer.from(Uint32Array.of(checksum).buffer)];
  });
  return Buffer.concat([header, ...blocks.flat()]);
}

/** A fresh folder. `files` replace its own, and null leaves one out. */
export function folderOf(keys, files = {}) {
  const disk = new MemoryDisk('device');
  const own = { 'node.json': encodeNodeKeys(keys), 'pads.bin': padsFile(keys), 'refill.json': PARCELS['refill.json'] };
  for (const [name, bytes] of Object.entries({ ...own, ...files }))
    if (bytes !== null) replaceFile(disk, `batches/${keys.batch}/${name}`, Buffer.from(bytes));
  return disk;
}

export function imageOf(folder, sectorSize = 512, writeUnit = 8) {
  const out = new MemoryDisk('out');
  exportDevice(folder, out, { sectorSize, writeUnit });
  return out.durableBytes(IMAGE_FILE);
}

/** `chain` is c[1]. With `clear`, nothing is encrypted and every tag is zero. */
export function parcelOf(keys, { chain = CHAIN, clear = false, pads = padsFile(keys) } = {}) {
  const { batch, sequence } = keys;
  const body = Buffer.concat([
    encodeEntry('pads.bin', pads.length),
    pads,
    encodeEntry('node.json', 2),
    Buffer.from('{}'),
  ]);
  const key = parcelKey(stepChain(chain, sequence - 2), batch, PARCELS.node);
  const parcel = Buffer.alloc(parcelSize(body.length, 240));
  parcel.set(sealHead(key, PARCELS.node, { batch, sequence, size: parcel.length, pieceBytes: 240 }, termsOf(keys)));
  if (clear) parcel.fill(0, 36).set(encodeTerms(termsOf(keys)), 36);
  for (let piece = 1; 240 * (piece - 1) < body.length; piece++) {
    const plain = body.subarray(240 * (piece - 1), 240 * piece);
    if (clear) parcel.set(plain, 256 * piece);
    else sealPiece(key, { piece, last: 240 * piece >= body.length }, plain, parcel, 256 * piece);
  }
  return parcel;
}

/** A refill, a takeover of rounds that were used already, and a batch that follows a missed one. */
export const story = [
  batchOf(1, 1, 40),
  batchOf(2, 41, 30),
  batchOf(3, 50, 30, { takeover: true }),
  batchOf(5, 75, 10),
];
