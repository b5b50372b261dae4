// Rounds on the clock: the server keeps the relays' beat, and feeds every round whose slot has come into the pipeline.
import type { Host } from '../../platform/node/driver.js';
import type { Keyring } from '../../platform/keys/keyring.js';
import type { RoundResult } from '../../protocol/results/result.js';
import { formatDuration } from '../../protocol/text/duration.js';
import { isoTime } from '../../protocol/text/instant.js';
import { counted } from '../../protocol/text/wording.js';
import type { MessageOf } from '../../protocol/wire/messages.js';
import type { ResultLog } from '../results/result-log.js';
import { serverBatch, type ServerBatch } from './batches.js';
import type { Horizon } from './horizon.js';
import { Pacemaker } from './pacemaker.js';
import type { Send } from './phase.js';
import type { Pipeline } from './pipeline.js';
import type { Position } from './position.js';
import type { RollCall, RollCalls } from './roll-call.js';
import type { RoundJournal } from './round-journal.js';

/** The parts of the server that aligned rounds share with the others. */
export interface ServerParts {
  host: Host;
  keyring: Keyring<'server'>;
  journal: RoundJournal;
  results: ResultLog;
  rollCalls: RollCalls;
  position: Position;
  horizon: Horizon;
  pipeline: Pipeline;
}

export interface AlignedPorts {
  send: Send;
  /** The wall clock, in milliseconds since 1970. */
  time(): number;
  began(round: number): void;
  /** A step that waited for the disk has been taken. */
  moved(): void;
}

const WAITING_NOTICE_MS = 3_600_000;

export class AlignedRounds {
  /** Slots without a result, between two that have one, since the start. */
  gaps = 0;
  private readonly pacemaker: Pacemaker;
  /** Whether the relays have yet to be told of a new slot or a new line. */
  private news = false;
  private checkClock = false;
  private complainAt = -Infinity;
  private previous?: Pick<RoundResult, 'time' | 'periodMs'>;

  constructor(
    private readonly parts: ServerParts,
    private readonly ports: AlignedPorts,
  ) {
    this.pacemaker = new Pacemaker(parts.host, parts.keyring, parts.journal, {
      time: () => ports.time(),
      steadied: () => {
        this.news = true;
        ports.moved();
      },
    });
  }

  /** Rounds whose deadline and grace are past, and that have no result yet. */
  waitingRounds({ keys }: ServerBatch): number {
    const { pipeline, position } = this.parts;
    const finished = (pipeline.oldest?.opening.round ?? position.lastRound + 1) - 1;
    return keys.align ? this.pacemaker.overdue(finished, keys) : 0;
  }

  beatFor(round: number): MessageOf<'beat'> | undefined {
    const beat = this.pacemaker.beat();
    return beat?.round === round ? beat : undefined;
  }

  wakeAt(): number {
    return this.pacemaker.wakeAt();
  }

  /** Keys may have been installed. */
  lookAgain(): void {
    this.checkClock = true;
  }

  advance(): void {
    this.keepTime();
    if (!this.parts.position.starting) this.takeUpDue();
  }

  /** Sends the beat, unless its round's collection has just done so, and then the horizon. */
  announce(): void {
    const { pipeline, position } = this.parts;
    if (!this.news) return;
    this.news = false;
    const beat = this.pacemaker.beat();
    const batch = beat && position.batchAfter(beat.round - 1);
    if (beat && !pipeline.has(beat.round)) for (const relay of batch?.relays ?? []) this.ports.send(relay, beat);
    pipeline.offerHorizon();
    this.complain();
  }

  connected(relay: string): void {
    const beat = this.pacemaker.beat();
    if (beat && this.parts.position.batchAfter(beat.round - 1)?.places.has(relay)) this.ports.send(relay, beat);
  }

  /** Call before the result is stored. */
  countGaps({ round, time, periodMs }: RoundResult): void {
    const [previous] = this.previous ? [this.previous] : this.parts.results.read({ order: 'newest-first' });
    this.previous = { time, periodMs };
    if (!previous || !periodMs || previous.periodMs !== periodMs) return;
    const missed = Math.floor((Date.parse(time) - Date.parse(previous.time)) / periodMs) - 1;
    if (missed <= 0) return;
    this.gaps += missed;
    const text = `There is a gap of ${counted(missed, 'slot')} between ${previous.time} and round ${round}.`;
    this.parts.host.notice('warn', 'gap', text);
  }

  /** Says, now and then, that rounds are waiting for relays. */
  private complain(): void {
    const { host, pipeline } = this.parts;
    const phase = pipeline.oldest?.phase;
    // A phase that has only just begun has no replies either.
    const waiting = phase?.isStalled ? this.waitingRounds(phase.batch) : 0;
    if (!phase || waiting === 0 || host.now() < this.complainAt) return;
    this.complainAt = host.now() + WAITING_NOTICE_MS;
    const { threshold, backlogMs } = phase.batch.manifest.fleet;
    const text = `Results are ${counted(waiting, 'round')} behind: round ${phase.round} needs ${threshold} relays (${phase.shortfall()}). It waits for up to ${formatDuration(backlogMs)}. If they are gone for good, deal a batch without them that takes over from that round.`;
    host.notice('warn', 'waiting-for-relays', text);
  }

  private keepTime(): void {
    const { pacemaker } = this;
    const { host, rollCalls } = this.parts;
    if (pacemaker.state === 'steady' && (this.checkClock || host.now() >= pacemaker.wakeAt())) {
      const { due } = pacemaker;
      // What the relays said before the timetable stopped fitting is out of date.
      if (!pacemaker.tick()) rollCalls.forget();
      if (pacemaker.due > due) {
        this.news = true;
        this.ports.began(pacemaker.due);
      }
    }
    this.checkClock = false;
    if (pacemaker.state === 'adrift') this.settle();
  }

  private settle(): void {
    const { pacemaker } = this;
    const { keyring, rollCalls, position, pipeline } = this.parts;
    const batch = position.batchAfter(Math.max(pacemaker.due, position.lastRound));
    if (!batch?.keys.align || pipeline.oldest?.batch.keys.align === false) return;
    const rollCall = rollCalls.of(batch) ?? position.laterRollCall(batch);
    if (!rollCall?.batch.keys.align) return;
    pacemaker.raiseDue(position.lastRound);
    // Keys that a takeover replaces may be stolen. Their word counts up to its start; beyond it the new keys are asked.
    const [era] = keyring.linkable(rollCall.highestRound);
    if (!era || era.sequence <= rollCall.batch.keys.sequence) return pacemaker.settle(rollCall, batch.keys);
    pacemaker.raiseDue(era.firstRound - 1);
    rollCalls.forget();
    rollCalls.of(serverBatch(this.parts.host.disk, era));
  }

  private takeUpDue(): void {
    const { host, keyring, journal, position, pipeline } = this.parts;
    for (;;) {
      const [stored] = journal.rounds.values();
      const next = keyring.nextRound(position.lastRound) ?? Infinity;
      const round = Math.min(next, stored?.round ?? Infinity);
      const roster = stored?.round === round ? stored : undefined;
      const keys = (roster ? keyring.byId(roster.batch) : keyring.forRound(round))?.keys;
      // A backup may hold a roster of a batch that is over, whose relays are gone.
      if (roster && (!keys || round <= position.lastRound) && journal.rounds.delete(round)) continue;
      if (!keys?.align || round > Math.max(journal.due, roster?.round ?? 0)) return;
      const batch = serverBatch(host.disk, keys);
      const rollCall = pipeline.hasRoom(batch) ? this.enter() : undefined;
      if (!rollCall) return;
      // Entering may have shown that the relays are further on.
      if (position.lastRound >= round) continue;
      position.lastRound = round;
      journal.rounds.delete(round);
      const slot = roster?.slot ?? journal.timetable.slotOf(round, keys.periodMs);
      if (slot === undefined) continue;
      const openedAt = this.pacemaker.openedAt(slot);
      // Invariant 2: the results of rounds that have had a roster were lost in a restore. They are not made again.
      // A round that opened after the roll call is not passed over in silence: the horizon fails it, if need be.
      const isLive = round === journal.due && openedAt > rollCall.quorumAt;
      if (!roster && !isLive && round <= Math.min(rollCall.highestRoster, rollCall.horizon)) continue;
      const opening = roster ?? { round, batch: keys.batch, time: isoTime(slot), slot };
      pipeline.add(batch, opening, openedAt);
    }
  }

  /** The roll call that lets the server work on the upcoming batch, once there is one. */
  private enter(): RollCall | undefined {
    const { position, horizon, pipeline } = this.parts;
    const rollCall = position.entered?.batch === position.upcoming ? position.entered.rollCall : position.enter();
    if (!rollCall) return undefined;
    horizon.inherit(position.upcoming, rollCall);
    pipeline.contact.returnedAt = Math.max(pipeline.contact.returnedAt, rollCall.quorumAt);
    return rollCall;
  }
}
