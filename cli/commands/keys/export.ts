// `hushsum keys export`: turns a device's folder into a flash image and a C header, and says what to do with them.
import { join, resolve } from 'node:path';
import {
  exportDevice,
  HEADER_FILE,
  identifyDevice,
  IMAGE_FILE,
  type ExportOptions,
} from '../../../platform/flash/export.js';
import { changeKeys } from '../../../platform/keys/key-install.js';
import { EXPORT_FILE } from '../../../platform/keys/keyring.js';
import { FolderDisk } from '../../../platform/storage/folder-disk.js';
import { lastRound } from '../../../protocol/batch/node-keys.js';
import { grouped, quote } from '../../../protocol/text/wording.js';
import { say } from '../../terminal.js';

export async function exportKeys(folder: string, { out, ...options }: ExportOptions & { out: string }): Promise<void> {
  // Taking the lock would leave a trace in a folder that was named by mistake.
  const named = new FolderDisk(folder);
  if (!named.exists(EXPORT_FILE)) identifyDevice(named);
  const target = new FolderDisk(resolve(out));
  const done = await changeKeys(folder, (disk) => exportDevice(disk, target, options));
  const room = done.takesParcels
    ? `${grouped(2 * done.bankBytes)} bytes of flash: half for this batch, and half for a refill of the same length`
    : `${grouped(done.bankBytes)} bytes of flash. The batch was dealt without --dealer, so it takes no refills`;
  const lines = [
    `Exported device ${quote(done.name)}, rounds ${grouped(done.firstRound)} to ${grouped(lastRound(done))}. ${folder} holds no keys any more.`,
    `  ${join(out, HEADER_FILE)}: the fleet's channels, to compile in`,
    `  ${join(out, IMAGE_FILE)}: this device's keys`,
    `Set aside ${room}.`,
    ...(done.takesParcels
      ? ['Its parcels must be dealt with --small-pieces, unless it has 32 kB of RAM to spare for them.']
      : []),
    `Erase it all, write ${IMAGE_FILE} to its start, and then destroy ${IMAGE_FILE}. Writing it a second time would use pads twice.`,
  ];
  for (const line of lines) say(line);
}
