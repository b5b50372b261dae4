import { readText, replaceFile, type Disk } from '../platform/storage/disk.js';
import { openDocument, sealDocument, type DocumentFormat } from '../protocol/batch/document.js';

export const REVOCATIONS_PATH = 'revoked.json';

interface Revocations {
  identities: string[];
}

const FORMAT: DocumentFormat<Revocations> = {
  name: 'hushsum-revocations',
  versions: [(stored: Revocations) => stored],
};

/** The link identities that a relay shuts out. They name a batch, so a replacement with later keys gets in. */
export function readRevocations(disk: Disk): Set<string> {
  if (!disk.exists(REVOCATIONS_PATH)) return new Set();
  const text = readText(disk, REVOCATIONS_PATH);
  return new Set(openDocument(FORMAT, text, disk.describe(REVOCATIONS_PATH)).body.identities);
}

export function writeRevocations(disk: Disk, identities: ReadonlySet<string>): void {
  replaceFile(disk, REVOCATIONS_PATH, Buffer.from(sealDocument(FORMAT, { identities: [...identities].sort() }).text));
}
