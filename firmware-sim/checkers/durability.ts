import { encodeMessage, unhandled, type MessageOf } from '../../protocol/wire/messages.js';
import { packSet } from '../../protocol/wire/roster.js';
import { verdictOf } from '../../protocol/wire/verdicts.js';
import { readSealedSet, roundPath } from '../../relay/store/round-record.js';
import { RoundJournal, type StoredRound } from '../../server/rounds/round-journal.js';
import type { NodeId } from '../conditions.js';
import type { MemoryDisk } from '../memory-disk.js';
import { sameBytes, type Checker, type DiskOf, type Scene, type Sending } from './checker.js';
import type { Watched } from './watched.js';

const SERVER: NodeId = { role: 'server', name: 'server' };
/** Enough of a long message's end to tell it from any other, as its symbols are uniformly random. */
const TAIL_BYTES = 64;

function holds(disk: MemoryDisk, path: string, bytes: Uint8Array): boolean {
  return (disk.durableBytes(path)?.lastIndexOf(bytes.subarray(-TAIL_BYTES)) ?? -1) >= 0;
}

function anyHolds(disk: MemoryDisk, folder: string, bytes: Uint8Array): boolean {
  return disk.list(folder).findLast((name) => holds(disk, `${folder}/${name}`, bytes)) !== undefined;
}

/**
 * A message leaves only when its sender could send it again after the worst power cut. This asks the disk at the
 * instant of sending, so a missing sync shows even in a run where no crash happens to fall into the gap.
 */
export function durability(scene: Scene, diskOf: DiskOf): Checker<'durability'> {
  /** The server repeats itself to every relay, and its journal is long. */
  let vouched = '';
  let highestRoster = 0;

  const sealedSetOf = (disk: MemoryDisk, round: number): Uint8Array | undefined =>
    readSealedSet(disk.durableCopy([roundPath(round)]), round);

  function serverRound(): StoredRound | undefined {
    const disk = diskOf(SERVER);
    return new RoundJournal(disk.durableCopy(disk.list('state').map((name) => `state/${name}`))).recovered;
  }

  function serverKeeps(message: MessageOf<'open' | 'roster'>, sending: Sending): boolean {
    if (vouched === `${message.type} ${message.round}`) return true;
    vouched = `${message.type} ${message.round}`;
    const stored = serverRound();
    if (stored?.round !== message.round) return false;
    if (message.type === 'open') return true;
    if (message.round > highestRoster) checkQuorum(message.round, sending);
    const roster = stored.fixed?.packed;
    return !!roster && sameBytes(roster.devices, message.devices) && sameBytes(roster.relays, message.relays);
  }

  function checkQuorum(round: number, { batch }: Sending): void {
    highestRoster = round;
    const { relays, threshold } = batch.fleet;
    const id = Buffer.from(batch.id, 'hex');
    const holders = relays.filter(({ name }) => holds(diskOf({ role: 'relay', name }), roundPath(round), id)).length;
    if (holders >= threshold) return;
    scene.flag('sound-roster', `the roster of round ${round} was announced with the round on ${holders} relays' disks`);
  }

  function isKept(message: Watched<'durability'>, sending: Sending): boolean {
    const { from, to = '', batch, evidence } = sending;
    const disk = diskOf(from);
    const { round } = message;
    switch (message.type) {
      case 'open':
      case 'roster':
        return serverKeeps(message, sending);
      case 'report':
        return anyHolds(disk, 'state', encodeMessage(message));
      case 'opened':
        return holds(disk, roundPath(round), Buffer.from(message.batch, 'hex'));
      case 'sealed': {
        const set = sealedSetOf(disk, round);
        return !!set && sameBytes(packSet(set), message.devices);
      }
      case 'sum':
      case 'answer':
        return holds(disk, roundPath(round), message.symbols);
      case 'answered':
        return holds(disk, roundPath(round), message.digest);
      case 'verdict': {
        const verdict = verdictOf(message.verdict);
        if (verdict !== 'accepted' && verdict !== 'late') return true;
        const set = sealedSetOf(disk, round);
        if (set) return set[batch.places.get(to) ?? -1] === Number(verdict === 'accepted');
        const report = evidence.reports.get(to);
        return verdict === 'accepted' && !!report?.every((chunk) => holds(disk, `state/reports-${round}.log`, chunk));
      }
      default:
        return unhandled(message);
    }
  }

  return {
    sent(message, sending) {
      if (isKept(message, sending)) return;
      const { from } = sending;
      const who = from.role === 'server' ? 'the server' : `${from.role} ${from.name}`;
      scene.flag(
        'durable-before-sent',
        `${who} sent "${message.type}" in round ${message.round} before it was durable`,
      );
    },
    published({ round }) {
      if (anyHolds(diskOf(SERVER), 'results', Buffer.from(`{"round":${round},`))) return;
      scene.flag('durable-before-sent', `the server published round ${round} before its result was durable`);
    },
    serverRestored: () => (vouched = ''),
  };
}
