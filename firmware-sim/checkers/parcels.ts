import { KEY_HEADER_BYTES } from '../../platform/keys/key-file.js';
import { Keyring } from '../../platform/keys/keyring.js';
import { refillKeysPath } from '../../platform/parcels/papers.js';
import { batchFiles } from '../../protocol/batch/node-keys.js';
import type { NodeId } from '../conditions.js';
import { filesUnder } from '../folders.js';
import type { MemoryDisk } from '../memory-disk.js';
import type { Checker, DiskOf, Scene } from './checker.js';

/** Long enough not to occur by chance, and short enough to lie within one sealed piece. */
const SAMPLE_BYTES = 24;

/**
 * A parcel shows its pads to nobody on its way: when a node installs them, they are in nothing that the dealer or a
 * parent holds, and a parent sends only what it holds. Afterwards the node keeps no chain key that would open it again.
 */
export function parcels(scene: Scene, diskOf: DiskOf): Checker {
  let dealer: MemoryDisk | undefined;
  return {
    dealerStores: (disk) => void (dealer = disk),
    installed(node, batch) {
      const pads = dealer && diskOf(node).visibleBytes(batchFiles(batch.id).pads);
      const sample = pads?.subarray(KEY_HEADER_BYTES, KEY_HEADER_BYTES + SAMPLE_BYTES);
      if (!dealer || !sample?.some(Boolean)) return;
      const relay = batch.fleet.relays.find(({ devices }) => node.role === 'device' && devices.includes(node.name));
      const parents: NodeId[] = [
        { role: 'server', name: 'server' },
        ...(relay ? [{ role: 'relay' as const, name: relay.name }] : []),
      ];
      for (const disk of [dealer, ...parents.map(diskOf)]) {
        if (![...filesUnder(disk)].some(([, bytes]) => bytes.includes(sample))) continue;
        scene.flag('parcel-sealed', `the disk of ${disk.describe('')} holds pads of ${node.role} ${node.name}`);
      }
    },
    atRest(nodes) {
      for (const node of dealer ? nodes : []) {
        const disk = diskOf(node);
        const older = new Keyring(disk, node.role, 'read').batches.slice(0, -1);
        if (!older.some(({ keys }) => disk.exists(refillKeysPath(keys.batch)))) continue;
        scene.flag(
          'keys-erased',
          `${node.role} ${node.name} still holds the chain key of a parcel that it has installed`,
        );
      }
    },
  };
}
