import { encodeMessage, type Message } from '../../protocol/wire/messages.js';
import { packSet } from '../../protocol/wire/roster.js';
import { verdictOf } from '../../protocol/wire/verdicts.js';
import { readSealedSet, roundPath } from '../../relay/store/round-record.js';
import { RoundJournal, type StoredRound } from '../../server/rounds/round-journal.js';
import type { NodeId } from '../conditions.js';
import type { MemoryDisk } from '../memory-disk.js';
import { sameBytes, type Checker, type DiskOf, type Scene } from './checker.js';
import type { RoundEvidence } from './evidence.js';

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
export function durability(scene: Scene, diskOf: DiskOf): Checker {
  /** The server repeats itself to every relay, and its journal is long. */
  let vouched = '';
  let highestRoster = 0;

  const sealedSetOf = (disk: MemoryDisk, round: number): Uint8Array | undefined =>
    readSealedSet(disk.durableCopy([roundPath(round)]), round);

  function serverRound(): StoredRound | undefined {
    const disk = diskOf(SERVER);
    return new RoundJournal(disk.durableCopy(disk.list('state').map((name) => `state/${name}`))).recovered;
  }

  function serverKeeps(message: Message): boolean {
    if (message.type !== 'open' && message.type !== 'roster') return true;
    if (vouched === `${message.type} ${message.round}`) return true;
    vouched = `${message.type} ${message.round}`;
    const stored = serverRound();
    if (stored?.round !== message.round) return false;
    if (message.type === 'open') return true;
    if (message.round > highestRoster) checkQuorum(message);
    const roster = stored.fixed?.packed;
    return !!roster && sameBytes(roster.devices, message.devices) && sameBytes(roster.relays, message.relays);
  }

  function checkQuorum({ batch, round }: Message): void {
    highestRoster = round;
    const { relays, threshold } = scene.fleet;
    const id = Buffer.from(batch, 'hex');
    const holders = relays.filter(({ name }) => holds(diskOf({ role: 'relay', name }), roundPath(round), id)).length;
    if (holders >= threshold) return;
    scene.flag('sound-roster', `the roster of round ${round} was announced with the round on ${holders} relays' disks`);
  }

  function relayKeeps(disk: MemoryDisk, message: Message, evidence: RoundEvidence, to?: string): boolean {
    const { round } = message;
    switch (message.type) {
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
        if (to === undefined || (verdict !== 'accepted' && verdict !== 'late')) return true;
        const set = sealedSetOf(disk, round);
        if (set) return set[scene.seatOf(to).place] === Number(verdict === 'accepted');
        const report = evidence.reports.get(to);
        return verdict === 'accepted' && !!report?.every((chunk) => holds(disk, `state/reports-${round}.log`, chunk));
      }
      default:
        return true;
    }
  }

  return {
    sent(from, message, evidence, to) {
      let kept: boolean;
      if (from.role === 'server') kept = serverKeeps(message);
      else if (from.role === 'relay') kept = relayKeeps(diskOf(from), message, evidence, to);
      else kept = message.type !== 'report' || anyHolds(diskOf(from), 'state', encodeMessage(message));
      if (kept) return;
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
