// `hushsum keys add`: installs a batch, and tells the running node.
import { FolderDisk } from '../../../platform/storage/folder-disk.js';
import { installBatch, withKeyring } from '../../../platform/keys/key-install.js';
import { identifyNode } from '../../../platform/keys/keyring.js';
import { readPackingLists } from '../../../platform/parcels/papers.js';
import { reloadNode } from '../../../platform/node/shell.js';
import { linkIdentity } from '../../../protocol/wire/names.js';
import { lastRound, type NodeKeys } from '../../../protocol/batch/node-keys.js';
import { grouped, listNames, quote } from '../../../protocol/text/wording.js';
import { readRevocations, withLaterBatches } from '../../../relay/revocations.js';
import { HushsumError } from '../../../scheme/error.js';
import { lookTwice } from '../../../status/files.js';
import { readPosition } from '../../../status/position.js';
import { say, warn } from '../../terminal.js';

/** The devices of a relay's new batch that were shut out of the one before. */
function readmitted(folder: string, keys: NodeKeys): string[] {
  if (keys.role !== 'relay') return [];
  const disk = new FolderDisk(folder);
  const revoked = withLaterBatches(readRevocations(disk), readPackingLists(disk, [keys.batch]));
  const previous = withKeyring(disk, ({ batches }) => batches.findLast((batch) => batch.keys.sequence < keys.sequence));
  const names = keys.members
    .map(({ name }) => name)
    .filter((name) => !revoked.has(linkIdentity('device', name, keys.batch)));
  return previous ? names.filter((name) => revoked.has(linkIdentity('device', name, previous.keys.batch))) : [];
}

export async function addKeys(folder: string, source: string): Promise<void> {
  const disk = new FolderDisk(folder);
  const before = identifyNode(disk);
  // A damaged journal must not keep out the batch that may be its cure.
  const position = await lookTwice(() => readPosition(disk, before.role), []);
  const { keys, fresh } = await installBatch(folder, source, position?.last);
  const last = grouped(lastRound(keys));
  const rounds = `rounds ${grouped(keys.firstRound)} to ${last}${keys.takeover ? ', in place of any older keys' : ''}`;
  say(
    fresh
      ? `Installed batch ${keys.batch} in ${folder}: ${rounds}.`
      : `Batch ${keys.batch} was already installed in ${folder}: ${rounds}.`,
  );
  if (lastRound(keys) < lastRound(before)) {
    warn(
      `this node had keys up to round ${grouped(lastRound(before))}, and now only up to round ${last}. Deal the next batch before then, with "hushsum provision --after".`,
    );
  }
  say(`Now destroy ${source}. It is a second copy of this node's keys, and must never be run.`);

  const live = await reloadNode(folder);
  if (live?.error !== undefined) {
    throw new HushsumError(
      `The running ${keys.role} (process ${live.pid}) could not take it up. ${live.error}`,
      'other',
    );
  }
  say(
    live
      ? `The running ${keys.role} (process ${live.pid}) has loaded it.`
      : `The ${keys.role} is not running. It will load the batch when it starts.`,
  );
  for (const fault of live?.listenFaults ?? []) warn(fault);
  const names = readmitted(folder, keys).map((name) => quote(name));
  if (names.length > 0) {
    say(
      `This batch admits ${listNames(names)} again. If a stolen device holds it too, run "hushsum keys revoke" again.`,
    );
  }
}
