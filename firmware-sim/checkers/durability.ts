import { readJournal } from '../../platform/storage/journal.js';
import { encodeMessage, unhandled, type MessageOf } from '../../protocol/wire/messages.js';
import { packSet } from '../../protocol/wire/roster.js';
import { verdictOf } from '../../protocol/wire/verdicts.js';
import { readRegister, readReports, readRound } from '../../relay/store/inspect.js';
import { RoundJournal } from '../../server/rounds/round-journal.js';
import type { NodeId } from '../conditions.js';
import type { MemoryDisk } from '../memory-disk.js';
import { sameBytes, type Checker, type DiskOf, type Scene, type Sending } from './checker.js';
import { packedRoster, setIn, type RosterMessage, type RoundEvidence } from './evidence.js';
import type { Watched } from './watched.js';

const SERVER: NodeId = { role: 'server', name: 'server' };
/** Enough of a long message's end to tell it from any other, as its symbols are uniformly random. */
const TAIL_BYTES = 64;
const ALL_ROUNDS_UP_TO = 200;
const THEN_EVERY = 53;
const IN_A_BACKLOG_EVERY = 1999;
const NOTHING = new Uint8Array(0);

function holds(disk: MemoryDisk, path: string, bytes: Uint8Array): boolean {
  const wanted = Buffer.from(bytes.subarray(-TAIL_BYTES));
  if (disk.durableBytes(path)?.includes(wanted)) return true;
  // A journal's last record may lie in two pieces.
  const records = /\.(log|journal)$/.test(path) ? [...readJournal(disk.durableView(path), path)] : [];
  return records.some(({ body }) => Buffer.from(body).includes(wanted));
}

/** Repeats the last answer until the round changes or a sync ends. A cluster's verdicts then share one reading. */
function remembered<T>(read: (disk: MemoryDisk, round: number) => T): typeof read {
  const last = new WeakMap<MemoryDisk, { generation: number; round: number; value: T }>();
  return (disk, round) => {
    let known = last.get(disk);
    if (known?.generation !== disk.generation || known.round !== round) {
      last.set(disk, (known = { generation: disk.generation, round, value: read(disk, round) }));
    }
    return known.value;
  };
}

const relayRound = remembered((disk, round) => readRound(disk.durableView('state/rounds'), round));

/** By "device chunk". */
const storedChunks = remembered((disk, round) => {
  const chunks = new Map<string, Uint8Array>();
  for (const stored of readReports(disk.durableView('state/intake'))) {
    if (stored.round === round) chunks.set(`${stored.device} ${stored.chunk}`, Buffer.from(stored.symbols));
  }
  return chunks;
});

function holdsReport(disk: MemoryDisk, round: number, device: number | undefined, chunks: Uint8Array[]): boolean {
  const stored = storedChunks(disk, round);
  return Array.from(chunks).every(
    (sent, chunk) => sent && sameBytes(sent, stored.get(`${device} ${chunk}`) ?? NOTHING),
  );
}

function horizonOn(disk: MemoryDisk): number {
  return Number(readRegister(disk.durableView('state/rounds')).facts.get('horizon') ?? 0);
}

function anyHolds(disk: MemoryDisk, folder: string, bytes: Uint8Array): boolean {
  return disk.list(folder).findLast((name) => holds(disk, `${folder}/${name}`, bytes)) !== undefined;
}

/**
 * A message leaves only when its sender could send it again after the worst power cut. This asks the disk at the
 * instant of sending, so a missing sync shows even in a run where no crash happens to fall into the gap.
 */
export function durability(scene: Scene, diskOf: DiskOf): Checker<'durability'> {
  /** What is durable stays so, and other checkers see to it that a repeat is the same. */
  let vouched = new WeakMap<RoundEvidence, Set<string>>();
  let highestRoster = 0;
  let latest = 0;

  /**
   * Reading the disks takes longer than the round itself, and a missing sync is missing in every round. Behind a long
   * backlog it takes far longer, since the relays' journals are then long too.
   */
  function isInspected(round: number): boolean {
    if (round <= latest + ALL_ROUNDS_UP_TO) latest = Math.max(latest, round);
    if (round < latest - ALL_ROUNDS_UP_TO) return round % IN_A_BACKLOG_EVERY === 0;
    return round <= ALL_ROUNDS_UP_TO || round % THEN_EVERY === 0;
  }

  function serverKeeps(message: MessageOf<'open' | 'beat'> | RosterMessage, sending: Sending): boolean {
    const { round } = message;
    const journal = new RoundJournal(diskOf(SERVER).durableCopy(['state/server.log']));
    if (message.type === 'beat') return journal.timetable.slotOf(round, sending.batch.fleet.periodMs) === message.slot;
    const stored = journal.rounds.get(round) ?? journal.recovered;
    if (stored?.round !== round) return false;
    if (message.type === 'open') return true;
    checkQuorum(round, sending);
    const [roster, sent] = [stored.fixed?.packed, packedRoster(message)];
    return !!roster && sameBytes(roster.devices, sent.devices) && sameBytes(roster.relays, sent.relays);
  }

  /** What lets a server that is restored from a backup find out that the round may have had a roster. */
  function checkQuorum(round: number, { batch }: Sending): void {
    const { relays, threshold, align } = batch.fleet;
    if (!align && round <= highestRoster) return;
    highestRoster = round;
    const holders = relays
      .map(({ name }) => diskOf({ role: 'relay', name }))
      .filter((disk) => (align ? horizonOn(disk) >= round : relayRound(disk, round)?.batch === batch.id)).length;
    if (holders >= threshold) return;
    const [rule, what] = align ? (['horizon', 'its horizon'] as const) : (['sound-roster', 'the round'] as const);
    scene.flag(rule, `the roster of round ${round} was announced with ${what} on ${holders} relays' disks`);
  }

  function isKept(message: Watched<'durability'>, sending: Sending): boolean {
    const { from, to = '', batch, evidence } = sending;
    const disk = diskOf(from);
    const { round } = message;
    switch (message.type) {
      case 'horizonStored':
        return horizonOn(disk) >= round;
      case 'open':
      case 'beat':
      case 'roster':
      case 'headedRoster':
        return serverKeeps(message, sending);
      case 'report':
        return anyHolds(disk, 'state', encodeMessage(message));
      case 'opened':
        return relayRound(disk, round)?.batch === message.batch;
      case 'heading':
      case 'sealed': {
        const { sealed, slot = 0 } = relayRound(disk, round) ?? {};
        const slotKept = message.type === 'sealed' || message.slot === slot;
        return !!sealed && slotKept && sameBytes(packSet(sealed), setIn(message, sending));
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
        if (evidence.faulty.has(to)) return true;
        const report = evidence.reports.get(to);
        return verdict === 'accepted' && !!report && holdsReport(disk, round, batch.places.get(to), report);
      }
      default:
        return unhandled(message);
    }
  }

  return {
    sent(message, sending) {
      if (!isInspected(message.round)) return;
      const { from, to, evidence } = sending;
      const detail = 'chunk' in message ? message.chunk : message.type === 'verdict' ? `${message.verdict} ${to}` : '';
      const said = vouched.get(evidence) ?? new Set();
      const key = `${message.type} ${from.name} ${detail}`;
      if (said.has(key)) return;
      vouched.set(evidence, said.add(key));
      if (isKept(message, sending)) return;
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
    serverRestored: () => (vouched = new WeakMap()),
  };
}
