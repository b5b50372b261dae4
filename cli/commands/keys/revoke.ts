// `hushsum keys revoke`: shuts a device out of its relay, and tells the running relay.
import { readPackingLists } from '../../../platform/parcels/papers.js';
import { FolderDisk } from '../../../platform/storage/folder-disk.js';
import { changeKeys, withKeyring } from '../../../platform/keys/key-install.js';
import { identifyNode } from '../../../platform/keys/keyring.js';
import { reloadNode } from '../../../platform/node/shell.js';
import { linkIdentity } from '../../../protocol/wire/names.js';
import type { RelayKeys } from '../../../protocol/batch/node-keys.js';
import { counted, listNames, quote } from '../../../protocol/text/wording.js';
import { readRevocations, writeRevocations } from '../../../relay/revocations.js';
import { HushsumError } from '../../../scheme/error.js';
import { say } from '../../terminal.js';

export async function revokeDevice(folder: string, device: string): Promise<void> {
  const { role, name } = identifyNode(new FolderDisk(folder));
  if (role !== 'relay') {
    throw new HushsumError(
      `${folder} is a ${role}'s folder. Name the folder of the relay that the device reports to.`,
      'wrong-folder',
    );
  }
  const { covered, refilled } = await changeKeys(folder, (disk) => {
    const installed = withKeyring(disk, ({ batches }) => batches.map(({ keys }) => keys as RelayKeys));
    const holding = installed.filter(({ members }) => members.some((member) => member.name === device));
    const lists = readPackingLists(
      disk,
      installed.map(({ batch }) => batch),
    );
    const fetchKeys = lists.flatMap(({ children }) =>
      children.filter((child) => child.name === device).map(({ fetch }) => fetch.identity),
    );
    if (holding.length + fetchKeys.length === 0) {
      const known = new Set(installed.flatMap(({ members }) => members.map((member) => quote(member.name))));
      throw new HushsumError(
        `Relay ${quote(name)} has no device ${quote(device)}. Its devices are ${listNames([...known])}. Check the name and the relay.`,
        'bad-argument',
      );
    }
    const identities = holding.map(({ batch }) => linkIdentity('device', device, batch));
    writeRevocations(disk, new Set([...readRevocations(disk), ...identities, ...fetchKeys]));
    return { covered: holding, refilled: fetchKeys.length > 0 };
  });
  const batches = covered.map(({ batch }) => batch);
  say(
    `Revoked ${quote(device)} at relay ${quote(name)}: ${counted(batches.length, 'link key')} (${batches.join(', ') || 'none is left'}).`,
  );
  if (refilled)
    say('This covers its fetch key and later batches too, until it is given fresh keys with "hushsum refill --carry".');
  const takeover = refilled ? 'hushsum refill --in' : 'hushsum provision --from-round';

  const live = await reloadNode(folder);
  if (live?.error !== undefined) {
    throw new HushsumError(`The running relay (process ${live.pid}) may not have shut it out. ${live.error}`, 'other');
  }
  say(
    live
      ? `The running relay (process ${live.pid}) has shut it out.`
      : 'The relay is not running. It will refuse the device when it starts.',
  );
  say(
    covered.every(({ recovery }) => recovery)
      ? `Whoever has its pads counts as one colluding device until a new batch takes over ("${takeover}").`
      : `Without recovery every round now fails, until a batch without this device takes over ("${takeover}").`,
  );
}
