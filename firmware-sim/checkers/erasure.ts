import { KEY_HEADER_BYTES, keyFileShape, roundBytes } from '../../platform/keys/key-file.js';
import { Keyring, keyFileKinds } from '../../platform/keys/keyring.js';
import { batchFiles, lastRound, type DeviceKeys, type RelayKeys } from '../../protocol/batch/node-keys.js';
import { RoundSet } from '../../protocol/batch/round-set.js';
import { DeviceHistory } from '../../user-agent/ledger.js';
import type { NodeId } from '../conditions.js';
import type { Checker, DiskOf, Scene } from './checker.js';

function isZero(file: Buffer, index: number, bytesPerRound: number): boolean {
  const start = KEY_HEADER_BYTES + index * bytesPerRound;
  return file.subarray(start, start + bytesPerRound).equals(Buffer.alloc(bytesPerRound));
}

/**
 * Spent keys do not wait on a disk for a thief. A device's pad is durably gone before its report leaves. At rest, so is
 * every pad that its journal calls spent or skipped, and a relay's share, pad and reports of every round it answered.
 */
export function erasure(
  scene: Scene,
  diskOf: DiskOf,
  symbols: number,
  firstRoundOf: (batch: string) => number,
): Checker {
  const answered = new Map(scene.fleet.relays.map(({ name }) => [name, new RoundSet()]));
  const padBytes = roundBytes({ symbols, rows: 1 });

  function inspect(node: NodeId, keys: DeviceKeys | RelayKeys, spent: RoundSet): void {
    const disk = diskOf(node);
    for (let round = keys.firstRound; round <= lastRound(keys); round++) {
      if (!spent.has(round)) continue;
      const left: string[] = keyFileKinds(keys).filter((kind) => {
        const file = disk.visibleBytes(batchFiles(keys.batch)[kind])!;
        return !isZero(file, round - keys.firstRound, roundBytes(keyFileShape(keys, kind)));
      });
      if (node.role === 'relay' && disk.visibleBytes(`state/reports-${round}.log`)) left.push('reports');
      if (left.length === 0) continue;
      scene.flag('keys-erased', `${node.role} ${node.name} still holds its ${left.join(' and ')} of round ${round}`);
    }
  }

  return {
    sent(from, { type, batch, round }, evidence) {
      if (type === 'answered') answered.get(from.name)!.add(round);
      if (type !== 'report' || evidence.reports.has(from.name)) return;
      const pads = diskOf(from).durableBytes(batchFiles(batch).pads);
      if (!pads || isZero(pads, round - firstRoundOf(batch), padBytes)) return;
      scene.flag('keys-erased', `device ${from.name} reported in round ${round} with its pad still on disk`);
    },
    atRest(nodes) {
      for (const node of nodes) {
        if (node.role === 'server') continue;
        const spent = node.role === 'relay' ? answered.get(node.name)! : DeviceHistory.read(diskOf(node)).spent;
        for (const { keys } of new Keyring(diskOf(node), node.role, 'read').batches) inspect(node, keys, spent);
      }
    },
  };
}
