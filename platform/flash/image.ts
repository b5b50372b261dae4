// A device's first batch as user-agent/c/flash.c reads it from raw flash. See docs/microcontrollers.md, "The image".
import { crc32 } from 'node:zlib';
import type { DeviceKeys } from '../../protocol/batch/node-keys.js';
import { fetchIdentity, nodeId, type RefillKeys } from '../../protocol/parcels/documents.js';
import { encodeTerms, termsOf } from '../../protocol/parcels/format.js';
import { bytesOf } from '../../protocol/wire/chunks.js';
import { slug } from '../../protocol/wire/names.js';
import { invariant } from '../../scheme/error.js';
import { blockChecksum, keyBlocks, keyFileHeader, type KeyFile } from '../keys/key-file.js';

/** Both are powers of two. */
export interface Geometry {
  sectorSize: number;
  writeUnit: number;
}

/** The image is built in memory, and no microcontroller has more. */
export const MAX_BANK_BYTES = 1 << 28;

const MAGIC = 'HUSHFLSH';
const VERSION = 1;
const RECORD_BYTES = 384;
const REFILL_KEYS_BYTES = 96;
const CHAIN_SEQUENCE_AT = 72;
const AT = { numbers: 8, batch: 24, sequence: 32, padsCrc: 36, terms: 40, fleet: 244, name: 308 };

type Size = Pick<DeviceKeys, 'symbols' | 'rounds'>;

function roundUp(bytes: number, unit: number): number {
  return Math.ceil(bytes / unit) * unit;
}

function slotBytes({ symbols }: Size, { writeUnit }: Geometry): number {
  return roundUp(4 * symbols + 4, writeUnit);
}

/** The image ends with the pads. A programmer that wrote ones over the marks would use them up on write-once flash. */
function imageBytes(keys: Size, geometry: Geometry): number {
  return 2 * geometry.sectorSize + keys.rounds * slotBytes(keys, geometry);
}

/** The image and its marks, in whole sectors. */
export function bankBytes(keys: Size, geometry: Geometry): number {
  const { sectorSize, writeUnit } = geometry;
  return roundUp(imageBytes(keys, geometry), sectorSize) + roundUp(keys.rounds * writeUnit, sectorSize);
}

function seal(part: Buffer): void {
  part.writeUInt32LE(crc32(part.subarray(0, -4)), part.length - 4);
}

function writeRecord(record: Buffer, keys: DeviceKeys, geometry: Geometry, padsHeader: Buffer): void {
  record.fill(0).write(MAGIC);
  [VERSION, geometry.sectorSize, geometry.writeUnit, crc32(keys.parent.identity)].forEach((value, index) =>
    record.writeUInt32LE(value, AT.numbers + 4 * index),
  );
  record.write(keys.batch, AT.batch, 'hex');
  record.writeUInt32LE(keys.sequence, AT.sequence);
  record.set(padsHeader.subarray(-4), AT.padsCrc);
  record.set(encodeTerms(termsOf(keys)), AT.terms);
  record.write(slug(keys.fleet), AT.fleet);
  record.write(slug(keys.name), AT.name);
  seal(record);
}

function writeRefillKeys(part: Buffer, keys: DeviceKeys, { chain, fetch }: RefillKeys): void {
  const since = fetch.identity.slice(-16);
  invariant(fetch.identity === fetchIdentity(nodeId('device', keys.name), since), 'a fetch identity names its node');
  part.fill(0).write(chain + fetch.psk + since, 'hex');
  part.writeUInt32LE(keys.sequence, CHAIN_SEQUENCE_AT);
  seal(part);
}

/** Throws an UnusableKeyError at a pad that is erased or damaged. The caller wipes the result. */
export function flashImage(
  keys: DeviceKeys,
  pads: KeyFile,
  refill: RefillKeys | undefined,
  geometry: Geometry,
): Buffer {
  const image = Buffer.alloc(imageBytes(keys, geometry), 0xff);
  const { sectorSize } = geometry;
  const header = keyFileHeader(pads.shape);
  writeRecord(image.subarray(0, RECORD_BYTES), keys, geometry, header);
  if (refill) writeRefillKeys(image.subarray(sectorSize, sectorSize + REFILL_KEYS_BYTES), keys, refill);
  invariant(keyBlocks(pads.shape, keys.firstRound, 0)[0]?.bytes === 4 * keys.symbols, 'an exported pad is one block');
  for (let index = 0; index < keys.rounds; index++) {
    const at = 2 * sectorSize + index * slotBytes(keys, geometry);
    pads.read(keys.firstRound + index, 0, (symbols, { offset, bytes }) => {
      image.set(bytesOf(symbols), at);
      image.writeUInt32LE(blockChecksum(header, offset, bytesOf(symbols)), at + bytes);
    });
  }
  return image;
}
