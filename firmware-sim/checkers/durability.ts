import { readJournal } from '../../platform/storage/journal.js';
import { encodeMessage, unhandled, type MessageOf } from '../../protocol/wire/messages.js';
import { packSet } from '../../protocol/wire/roster.js';
import { verdictOf } from '../../protocol/wire/verdicts.js';
import { readReports, readRound } from '../../relay/store/inspect.js';
import type { RoundState } from '../../relay/store/round-record.js';
import { RoundJournal, type StoredRound } from '../../server/rounds/round-journal.js';
import type { NodeId } from '../conditions.js';
import type { MemoryDisk } from '../memory-disk.js';
import { sameBytes, type Checker, type DiskOf, type Scene, type Sending } from './checker.js';
import type { Watched } from './watched.js';

const SERVER: NodeId = { role: 'server', name: 'server' };
/** Enough of a long message's end to tell it from any other, as its symbols are uniformly random. */
const TAIL_BYTES = 64;
const ALL_ROUNDS_UP_TO = 200;
const THEN_EVERY = 53;
const NOTHING = new Uint8Array(0);

/** Reading the disks takes longer than the round itself, and a missing sync is missing in every round. */
function isInspected(round: number): boolean {
  return round <= ALL_ROUNDS_UP_TO || round % THEN_EVERY === 0;
}

function holds(disk: MemoryDisk, path: string, bytes: Uint8Array): boolean {
  const wanted = Buffer.from(bytes.subarray(-TAIL_BYTES));
  if (disk.durableBytes(path)?.includes(wanted)) return true;
  // A journal's last record may lie in two pieces.
  const records = /\.(log|journal)$/.test(path) ? [...readJournal(disk.durableView(path), path)] : [];
  return records.some(({ body }) => Buffer.from(body).includes(wanted));
}

function holdsReport(disk: MemoryDisk, round: number, device: number | undefined, chunks: Uint8Array[]): boolean {
  const found = new Set<number>();
  for (const stored of readReports(disk.durableView('state/intake'))) {
    const sent = stored.round === round && stored.device === device ? chunks[stored.chunk] : undefined;
    if (sent && sameBytes(sent, stored.symbols)) found.add(stored.chunk);
  }
  return found.size === chunks.length;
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

  const lastRead = new WeakMap<MemoryDisk, { key: string; state?: RoundState<Uint8Array> }>();

  function relayRound(disk: MemoryDisk, round: number): RoundState<Uint8Array> | undefined {
    const key = `${disk.generation} ${round}`;
    if (lastRead.get(disk)?.key !== key)
      lastRead.set(disk, { key, state: readRound(disk.durableView('state/rounds'), round) });
    return lastRead.get(disk)?.state;
  }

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
    const holders = relays.filter(
      ({ name }) => relayRound(diskOf({ role: 'relay', name }), round)?.batch === batch.id,
    ).length;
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
        return relayRound(disk, round)?.batch === message.batch;
      case 'sealed': {
        const set = relayRound(disk, round)?.sealed;
        return !!set && sameBytes(packSet(set), message.devices);
      }
      case 'sum':
      case 'answer':
        return sameBytes(relayRound(disk, round)?.chunks[message.type][message.chunk] ?? NOTHING, message.symbols);
      case 'answered':
        return sameBytes(relayRound(disk, round)?.answered ?? NOTHING, message.digest);
      case 'verdict': {
        const verdict = verdictOf(message.verdict);
        if (verdict !== 'accepted' && verdict !== 'late') return true;
        const set = relayRound(disk, round)?.sealed;
        if (set) return set[batch.places.get(to) ?? -1] === Number(verdict === 'accepted');
        const report = evidence.reports.get(to);
        return verdict === 'accepted' && !!report && holdsReport(disk, round, batch.places.get(to), report);
      }
      default:
        return unhandled(message);
    }
  }

  return {
    sent(message, sending) {
      if (!isInspected(message.round) || isKept(message, sending)) return;
      const { from } = sending;
      const who = from.role === 'server' ? 'the server' : `${from.role} ${from.name}`;
      scene.flag(
        'durable-before-sent',
        `${who} sent "${message.type}" in round ${message.round} before it was durable`,
      );
    },
    published({ round }) {
      if (!isInspected(round) || anyHolds(diskOf(SERVER), 'results', Buffer.from(`{"round":${round},`))) return;
      scene.flag('durable-before-sent', `the server published round ${round} before its result was durable`);
    },
    serverRestored: () => (vouched = ''),
  };
}
