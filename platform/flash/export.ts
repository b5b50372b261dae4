// Moves a device's keys from its folder into a flash image, so that at no instant are both fit to use (invariant 1).
//
// The batch's node.json is renamed twice, and each name says what is left to do after a crash:
//   node.json        nothing has happened
//   node.exporting   no agent can use the folder. The image is written, as a draft
//   node.erasing     the draft is durable. The folder's keys are overwritten, and only then does the image get its name
import { openDocument, sealDocument, type DocumentFormat } from '../../protocol/batch/document.js';
import { batchFiles, decodeNodeKeys, type DeviceKeys } from '../../protocol/batch/node-keys.js';
import { grouped, quote } from '../../protocol/text/wording.js';
import { slug } from '../../protocol/wire/names.js';
import { HushsumError, invariant } from '../../scheme/error.js';
import { KeyFile, keyFileShape } from '../keys/key-file.js';
import { hasRun } from '../keys/key-install.js';
import { EXPORT_FILE, identifyNode } from '../keys/keyring.js';
import { readRefillKeys, shred } from '../parcels/papers.js';
import { readText, replaceFile, type Disk } from '../storage/disk.js';
import { channelsHeader, dutyOf } from './channels-header.js';
import { bankBytes, flashImage, MAX_BANK_BYTES, type Geometry } from './image.js';

export const IMAGE_FILE = 'flash.bin';
export const HEADER_FILE = 'hushsum_channels.h';

export interface ExportOptions extends Geometry {
  /** The firmware does the work of `take` and `hold` itself. */
  firmwareTakes?: boolean;
}

/** What stays in the folder. It holds no key. */
export interface Export extends Geometry, Pick<DeviceKeys, 'name' | 'batch' | 'firstRound' | 'rounds'> {
  out: string;
  bankBytes: number;
  takesParcels: boolean;
}

const FORMAT: DocumentFormat<Export> = { name: 'hushsum-export', versions: [(stored: Export) => stored] };

function stagesOf(batch: string): Record<'folder' | 'fresh' | 'exporting' | 'erasing', string> {
  const { folder, node } = batchFiles(batch);
  return { folder, fresh: node, exporting: `${folder}/node.exporting`, erasing: `${folder}/node.erasing` };
}

function draftOf({ name, batch }: Pick<Export, 'name' | 'batch'>): string {
  return `.${slug(name)}-${batch}.unfinished`;
}

function expectNoImage(out: Disk, cure: string): void {
  if (out.exists(IMAGE_FILE)) throw new HushsumError(`${out.describe(IMAGE_FILE)} holds other keys. ${cure}`, 'usage');
}

function imageOf(disk: Disk, keys: DeviceKeys, geometry: Geometry): Buffer {
  const pads = new KeyFile(disk, batchFiles(keys.batch).pads, keyFileShape(keys, 'pads'), 'read');
  try {
    return flashImage(keys, pads, readRefillKeys(disk, keys.batch), geometry);
  } finally {
    pads.close();
  }
}

function usedFolder(disk: Disk): HushsumError {
  return new HushsumError(
    `An agent has been run from ${disk.describe('')}, so some of its pads may be spent. Nothing was exported. Export this device's folder of a new batch.`,
    'keys-spent',
  );
}

function expectExportable(disk: Disk, keys: DeviceKeys, out: Disk, options: ExportOptions): void {
  if (hasRun(disk)) throw usedFolder(disk);
  if (disk.list('batches').length > 1) {
    const text = `${disk.describe('')} holds more than one batch. Export a folder as it came from the dealer.`;
    throw new HushsumError(text, 'wrong-folder');
  }
  const demanding = keys.layout.channels.find((channel) => dutyOf(channel) !== '');
  if (demanding && !options.firmwareTakes) {
    throw new HushsumError(
      `Channel ${quote(demanding.name)} uses take or hold, which the C library leaves to your firmware: ${dutyOf(demanding)}. A plain reading would spoil the sum. If your firmware does that, add --firmware-takes.`,
      'usage',
    );
  }
  if (bankBytes(keys, options) > MAX_BANK_BYTES) {
    const text = `The batch needs ${grouped(bankBytes(keys, options))} bytes of flash, and at most ${grouped(MAX_BANK_BYTES)} are exported. Deal fewer rounds.`;
    throw new HushsumError(text, 'too-large');
  }
  expectNoImage(out, 'Name another --out.');
}

export function identifyDevice(disk: Disk): DeviceKeys {
  const keys = identifyNode(disk);
  if (keys.role === 'device') return keys;
  throw new HushsumError(
    `${disk.describe('')} is a ${keys.role}'s folder, and only a device's keys go to flash. Name a folder under devices/ in the dealer's output.`,
    'wrong-folder',
  );
}

/** Everything that can be refused is, while the folder is still whole. */
function begin(disk: Disk, out: Disk, options: ExportOptions): Export {
  const keys = identifyDevice(disk);
  const header = channelsHeader(keys.layout);
  expectExportable(disk, keys, out, options);
  const size = imageOf(disk, keys, options).fill(0).length;
  replaceFile(out, HEADER_FILE, Buffer.from(header));
  if (out.freeBytes() < size)
    throw new HushsumError(
      `${out.describe('')} has no room for ${grouped(size)} bytes. Name another --out.`,
      'disk-full',
    );

  const { name, batch, firstRound, rounds } = keys;
  const record: Export = {
    ...{ name, batch, firstRound, rounds, sectorSize: options.sectorSize, writeUnit: options.writeUnit },
    out: out.describe(''),
    bankBytes: bankBytes(keys, options),
    takesParcels: readRefillKeys(disk, batch) !== undefined,
  };
  replaceFile(disk, EXPORT_FILE, Buffer.from(sealDocument(FORMAT, record).text));
  disk.rename(stagesOf(batch).fresh, stagesOf(batch).exporting);
  return record;
}

/** The export that an earlier run began, if it got as far as disabling the folder. */
function begun(disk: Disk, out: Disk, options: Geometry): Export | undefined {
  if (!disk.exists(EXPORT_FILE)) return undefined;
  const { body } = openDocument(FORMAT, readText(disk, EXPORT_FILE), disk.describe(EXPORT_FILE));
  const stages = stagesOf(body.batch);
  if (disk.exists(stages.fresh)) return undefined;
  const same =
    body.out === out.describe('') && body.sectorSize === options.sectorSize && body.writeUnit === options.writeUnit;
  if (same && (disk.exists(stages.exporting) || out.exists(draftOf(body)))) return body;
  throw new HushsumError(
    `${disk.describe('')} has been exported with --out ${body.out} --sector-size ${body.sectorSize} --write-unit ${body.writeUnit}. If that run was cut short, repeat it exactly. For another image, deal this device a new folder.`,
    'keys-spent',
  );
}

function writeDraft(disk: Disk, out: Disk, record: Export): void {
  const { fresh, exporting, erasing } = stagesOf(record.batch);
  disk.syncNow();
  // An agent leaves its trace before it reads node.json, so one that started just before the renaming shows now.
  if (hasRun(disk) && !out.exists(draftOf(record))) {
    disk.rename(exporting, fresh);
    disk.syncNow();
    throw usedFolder(disk);
  }
  const keys = decodeNodeKeys(readText(disk, exporting), disk.describe(exporting));
  invariant(keys.role === 'device', 'only a device is exported');
  const image = imageOf(disk, keys, record);
  const draft = out.open(draftOf(record), 'create');
  try {
    draft.write(image, 0);
  } finally {
    image.fill(0);
    draft.close();
  }
  out.syncNow();
  disk.rename(exporting, erasing);
}

/** The caller keeps other commands away from the folder. After a crash, the same call finishes the work. */
export function exportDevice(disk: Disk, out: Disk, options: ExportOptions): Export {
  const record = begun(disk, out, options) ?? begin(disk, out, options);
  const { folder, exporting } = stagesOf(record.batch);
  if (disk.exists(exporting)) writeDraft(disk, out, record);
  disk.syncNow();
  shred(
    disk,
    disk.list(folder).map((file) => `${folder}/${file}`),
  );
  disk.remove('batches');
  disk.syncNow();
  expectNoImage(out, 'Move it away, and repeat this command.');
  out.rename(draftOf(record), IMAGE_FILE);
  out.syncNow();
  return record;
}
