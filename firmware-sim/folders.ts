import type { Disk } from '../platform/storage/disk.js';
import { MemoryDisk } from './memory-disk.js';

/** Every file under a folder of a simulated disk, with its bytes as they read now. */
export function* filesUnder(disk: MemoryDisk, folder = ''): Generator<[path: string, bytes: Buffer]> {
  for (const name of disk.list(folder)) {
    const path = folder === '' ? name : `${folder}/${name}`;
    const bytes = disk.visibleBytes(path);
    if (bytes) yield [path, bytes];
    else yield* filesUnder(disk, path);
  }
}

/** A new disk with the contents of `folder` at its top, or under `to`. */
export function copyFolder(disk: MemoryDisk, folder: string, to?: string): MemoryDisk {
  const copy = new MemoryDisk();
  for (const [path, bytes] of filesUnder(disk, folder)) {
    const inner = path.slice(folder.length + 1);
    copy.open(to === undefined ? inner : `${to}/${inner}`, 'create').write(bytes, 0);
  }
  return copy;
}

export function readWhole(disk: Disk, path: string): Buffer {
  const file = disk.open(path, 'read');
  const bytes = Buffer.alloc(file.size);
  file.read(bytes, 0);
  file.close();
  return bytes;
}
