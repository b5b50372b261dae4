// Tells a folder that will not outlast a restart of the machine, as on a "read-only" Raspberry Pi.
import { statfsSync } from 'node:fs';
import type { Role } from '../../protocol/wire/names.js';

/** By the number that Linux gives each kind of file system. */
const VOLATILE = new Map([
  [0x01021994, 'a tmpfs'],
  [0x858458f6, 'a ramfs'],
  [0x794c7630, 'an overlay'],
  [0x61756673, 'an overlay'],
]);

function kindOf(folder: string): string | undefined {
  try {
    return process.platform === 'linux' ? VOLATILE.get(statfsSync(folder).type >>> 0) : undefined;
  } catch {
    // Whatever reads the folder next explains why it cannot be reached.
    return undefined;
  }
}

/** A warning, or null. An overlay may lie on a real disk, which only its operator can know and say. */
export function volatileWarning(folder: string, role: Role): string | null {
  const kind = process.env.HUSHSUM_DISK_PERSISTS === '1' ? undefined : kindOf(folder);
  if (kind === undefined) return null;
  const harm =
    role === 'server' ? 'results are lost' : 'spent keys can come back and be used twice, which exposes readings';
  return `${folder} is on ${kind}, which may forget every change at the next boot. Then ${harm}. Move the folder to a real disk, or set HUSHSUM_DISK_PERSISTS=1 if this one keeps its changes.`;
}
