import { KEY_HEADER_BYTES, roundBytes } from '../../platform/keys/key-file.js';
import { Keyring } from '../../platform/keys/keyring.js';
import { batchFiles, lastRound } from '../../protocol/batch/node-keys.js';
import type { Checker, DiskOf, Scene } from './checker.js';

/** Twice what a device waits for, since a power cut may make it forget some. */
const ROUNDS_HEARD = 64;

/**
 * A device that is never accepted, or only ever passes, still lets go of the past. Once it has heard of many later
 * rounds it has no batch that is over, and no pad that it skipped, each of which also takes a record in its journal.
 */
export function retirement(scene: Scene, diskOf: DiskOf): Checker {
  const heard = new Map<string, number[]>();
  return {
    heard(device, round) {
      const rounds = heard.get(device) ?? [];
      heard.set(device, rounds);
      if (!rounds.includes(round) && rounds.push(round) > ROUNDS_HEARD) rounds.shift();
    },
    atRest(nodes) {
      for (const node of nodes) {
        const rounds = node.role === 'device' ? (heard.get(node.name) ?? []) : [];
        if (rounds.length < ROUNDS_HEARD) continue;
        const [floor, disk] = [Math.min(...rounds), diskOf(node)];
        for (const { keys } of new Keyring(disk, 'device', 'read').batches) {
          const end = KEY_HEADER_BYTES + (floor - keys.firstRound) * roundBytes({ symbols: keys.symbols, rows: 1 });
          const past = disk.visibleBytes(batchFiles(keys.batch).pads)?.subarray(KEY_HEADER_BYTES, Math.max(0, end));
          // A takeover may hold a second pad for a round that was spent before it came.
          if (lastRound(keys) >= floor && (keys.takeover || !past?.some(Boolean))) continue;
          scene.flag('keys-retired', `device ${node.name} still holds batch ${keys.sequence}'s rounds below ${floor}`);
        }
      }
    },
  };
}
