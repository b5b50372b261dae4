// The devices that a relay shuts out.
import type { PackingList } from '../protocol/parcels/documents.js';
import { linkIdentity } from '../protocol/wire/names.js';
import { readText, replaceFile, type Disk } from '../platform/storage/disk.js';
import { openDocument, sealDocument, type DocumentFormat } from '../protocol/batch/document.js';

const REVOCATIONS_PATH = 'revoked.json';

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

/** A revoked fetch key shuts its device out of every batch that still names that key, which is until it has fresh keys. */
export function withLaterBatches(revoked: ReadonlySet<string>, lists: readonly PackingList[]): Set<string> {
  const covered = (revoked.size > 0 ? lists : []).flatMap(({ batch, children }) =>
    children.filter(({ fetch }) => revoked.has(fetch.identity)).map(({ name }) => linkIdentity('device', name, batch)),
  );
  return new Set([...revoked, ...covered]);
}

export function writeRevocations(disk: Disk, identities: ReadonlySet<string>): void {
  replaceFile(disk, REVOCATIONS_PATH, Buffer.from(sealDocument(FORMAT, { identities: [...identities].sort() }).text));
}
