// How far a node has come, read from its folder without disturbing it.
import { Keyring } from '../platform/keys/keyring.js';
import type { Disk } from '../platform/storage/disk.js';
import { lastRound } from '../protocol/batch/node-keys.js';
import type { Role } from '../protocol/wire/names.js';
import { readRegister } from '../relay/store/inspect.js';
import { ResultLog } from '../server/results/result-log.js';
import { readLastOpened } from '../server/rounds/round-journal.js';
import { DeviceHistory } from '../user-agent/ledger.js';

export interface Position {
  last: number;
  /** Above `last` only after a stray round number. */
  highest: number;
}

/** A device that has run, but not under this agent. What it keeps in `state/` is its own affair (docs/protocol.md). */
export function isForeignDevice(disk: Disk, role: Role): boolean {
  return role === 'device' && disk.exists('state') && !disk.exists('state/device.log');
}

/** Every implementation erases the pads that it spends, so the last erased one tells where it stands. */
function lastErased(disk: Disk): number {
  const keyring = new Keyring(disk, 'device', 'read');
  try {
    let last = 0;
    for (const { keys, pads } of keyring.batches.toReversed()) {
      let round = lastRound(keys);
      const isSpent = (): boolean => keyring.forRound(round)?.keys === keys && pads?.check(round) === 'erased';
      while (round >= keys.firstRound && round > last && !isSpent()) round--;
      if (round >= keys.firstRound) last = Math.max(last, round);
    }
    return last;
  } finally {
    keyring.close();
  }
}

export function readPosition(disk: Disk, role: Role): Position {
  if (role === 'device' && !isForeignDevice(disk, role)) {
    const { position, spent } = DeviceHistory.read(disk);
    return { last: position, highest: spent.highest };
  }
  let last: number;
  if (role === 'device') last = lastErased(disk);
  else if (role === 'relay') last = readRegister(disk).highestRound;
  else last = Math.max(readLastOpened(disk), new ResultLog(disk, 'read').lastRound);
  return { last, highest: last };
}
