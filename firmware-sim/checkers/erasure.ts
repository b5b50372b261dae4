import { KEY_HEADER_BYTES, keyFileShape, roundBytes } from '../../platform/keys/key-file.js';
import { Keyring } from '../../platform/keys/keyring.js';
import { keyFileKinds, keyFilePath } from '../../platform/keys/kinds.js';
import { batchFiles, lastRound, type DeviceKeys, type RelayKeys } from '../../protocol/batch/node-keys.js';
import { RoundSet } from '../../protocol/batch/round-set.js';
import { unhandled } from '../../protocol/wire/messages.js';
import { readReports } from '../../relay/store/inspect.js';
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
export function erasure(scene: Scene, diskOf: DiskOf): Checker<'erasure'> {
  const answered = new Map<string, RoundSet>();
  const answeredBy = (relay: string): RoundSet =>
    answered.get(relay) ?? answered.set(relay, new RoundSet()).get(relay)!;
  const highestHeard = new Map<string, number>();
  /** By device and batch. A takeover may bring a second pad for a round that is spent, which then never masks anything. */
  const heardBefore = new Map<string, number>();

  function inspect(node: NodeId, keys: DeviceKeys | RelayKeys, spent: RoundSet): void {
    const disk = diskOf(node);
    const reported = new Set(Array.from(readReports(disk), ({ round }) => round));
    const first = Math.max(
      keys.firstRound,
      keys.role === 'device' ? (heardBefore.get(`${keys.batch} ${node.name}`) ?? 0) + 1 : 0,
    );
    for (let round = first; round <= lastRound(keys); round++) {
      if (!spent.has(round)) continue;
      const left: string[] = keyFileKinds(keys).filter((kind) => {
        const file = disk.visibleBytes(keyFilePath(keys.batch, kind))!;
        return !isZero(file, round - keys.firstRound, roundBytes(keyFileShape(keys, kind)));
      });
      if (reported.has(round)) left.push('reports');
      if (left.length === 0) continue;
      scene.flag('keys-erased', `${node.role} ${node.name} still holds its ${left.join(' and ')} of round ${round}`);
    }
  }

  return {
    sent(message, { from, batch, evidence }) {
      const { round } = message;
      switch (message.type) {
        case 'answered':
          return void answeredBy(from.name).add(round);
        case 'report': {
          const pads = evidence.reports.has(from.name)
            ? undefined
            : diskOf(from).durableBytes(batchFiles(batch.id).pads);
          const { firstRound, layout } = batch.manifest;
          if (!pads || isZero(pads, round - firstRound, roundBytes({ symbols: layout.symbols, rows: 1 }))) return;
          return scene.flag('keys-erased', `device ${from.name} reported in round ${round} with its pad still on disk`);
        }
        default:
          unhandled(message);
      }
    },
    heard: (device, round) => void highestHeard.set(device, Math.max(round, highestHeard.get(device) ?? 0)),
    installed({ role, name }, { id, manifest }) {
      const heard = role === 'device' ? (highestHeard.get(name) ?? 0) : 0;
      if (heard >= manifest.firstRound) heardBefore.set(`${id} ${name}`, heard);
    },
    atRest(nodes) {
      for (const node of nodes) {
        if (node.role === 'server') continue;
        const spent = node.role === 'relay' ? answeredBy(node.name) : DeviceHistory.read(diskOf(node)).spent;
        for (const { keys } of new Keyring(diskOf(node), node.role, 'read').batches) inspect(node, keys, spent);
      }
    },
  };
}
