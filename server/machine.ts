// The server: it takes the roll, opens rounds on request, on its period or on the clock, and publishes their results.
import type { Host, Machine } from '../platform/node/driver.js';
import type { Keyring } from '../platform/keys/keyring.js';
import { isRunningLow, REFILL_ADVICE, RunwayWarning } from '../platform/keys/runway.js';
import { TakeoverWarning } from '../platform/keys/takeover-warning.js';
import { isoTime } from '../protocol/text/instant.js';
import { ALL_PARTS, decodeTravelling, encodeMessage, unhandled, type MessageOf } from '../protocol/wire/messages.js';
import type { RoundResult } from '../protocol/results/result.js';
import { HushsumError, invariant } from '../scheme/error.js';
import { ResultLog } from './results/result-log.js';
import { AlignedRounds } from './rounds/aligned-rounds.js';
import { serverBatch, type ServerBatch } from './rounds/batches.js';
import { Horizon } from './rounds/horizon.js';
import { roundResult, type Outcome } from './rounds/outcome.js';
import type { Reply, Send } from './rounds/phase.js';
import { Pipeline, RESTARTED, type Flight } from './rounds/pipeline.js';
import { Position } from './rounds/position.js';
import { Requests, type RoundRequest } from './rounds/requests.js';
import { RollCalls, type RollCall } from './rounds/roll-call.js';
import { RoundJournal } from './rounds/round-journal.js';
import type { ServerStatus } from './view.js';

export type { RoundRequest };

export interface ServerPorts {
  /** Delivery is not promised. */
  toRelay(name: string, message: Uint8Array): void;
  /** The wall clock: for results' times, for slots, and to keep the period across a restart. */
  timestamp(): Date;
  /** A new round has begun. Catching up with an old one is not that. */
  began(round: number): void;
  /** The relays have been asked about overlapping rounds, so a burst of their traffic is honest. */
  asked?(): void;
  /** A relay has listed its quiet devices. */
  quiet?(relay: string, message: MessageOf<'quiet'>): void;
  /** The result is durable. */
  published(result: RoundResult): void;
  /** A batch has left the keyring, or `linkRound` has moved. */
  keysChanged(): void;
}

type Status = Pick<ServerStatus, 'fleet' | 'phase' | 'round' | 'roundsLeft' | 'roundsInstalled' | 'keysLow'> &
  Pick<ServerStatus['health'], 'waitingRounds' | 'gaps'>;

/** Relays retire a batch first, so that they have moved to the new link keys before the old ones go. */
const RETIRE_AFTER_ROUNDS = 32;

export class ServerMachine implements Machine {
  readonly results: ResultLog;
  private readonly journal: RoundJournal;
  private readonly runway: RunwayWarning;
  private readonly takeover: TakeoverWarning;
  private readonly requests = new Requests();
  private readonly rollCalls: RollCalls;
  private readonly position: Position;
  private readonly horizon: Horizon;
  private readonly pipeline: Pipeline;
  private readonly aligned: AlignedRounds;
  /** Rounds that have ended, until their results are durable and the housekeeping after them is done. */
  private readonly landing: Flight[] = [];
  /** When the period of a fleet that is not aligned next opens a round. */
  private nextOpenAt = -Infinity;
  private calling = true;
  private awake = false;

  /** `nonce` is 32 fresh random bits for each start. */
  constructor(
    private readonly host: Host,
    private readonly keyring: Keyring<'server'>,
    private readonly ports: ServerPorts,
    nonce: number,
  ) {
    for (const { keys } of keyring.batches) serverBatch(host.disk, keys);
    const { send } = this;
    this.runway = new RunwayWarning(host, keyring);
    this.takeover = new TakeoverWarning(host, keyring);
    const results = (this.results = new ResultLog(host.disk));
    const journal = (this.journal = new RoundJournal(host.disk, results.lastRound));
    const opened = journal.recovered?.slot === undefined ? (journal.recovered?.round ?? 0) : 0;
    const rollCalls = (this.rollCalls = new RollCalls(host, keyring, send, nonce));
    const lastRound = Math.max(results.lastRound, opened);
    const position = (this.position = new Position(host, keyring, rollCalls, lastRound, () => this.latestRound + 1));
    const horizon = (this.horizon = new Horizon(host, send));
    horizon.settled = results.lastRound;
    const moved = (): void => this.advance();
    const pipeline = (this.pipeline = new Pipeline(host, journal, horizon, {
      send,
      moved,
      beatFor: (round) => this.aligned.beatFor(round),
      isVoid: (batch, round) =>
        keyring.forRound(round)?.keys !== batch.keys || position.isCutOff(batch, this.linkRound),
      ended: (flight, outcome) => this.finish(flight, outcome),
    }));
    this.aligned = new AlignedRounds(
      { host, keyring, journal, results, rollCalls, position, horizon, pipeline },
      { send, moved, time: () => ports.timestamp().getTime(), began: (round) => this.began(round, Infinity) },
    );
  }

  status(): Status {
    const roundsLeft = this.keyring.roundsAfter(this.latestRound);
    const { oldest } = this.pipeline;
    let phase: ServerStatus['phase'] = roundsLeft === 0 ? 'out-of-keys' : 'idle';
    if (oldest) phase = oldest.headings ? 'unmasking' : 'collecting';
    else if (this.calling) phase = 'starting';
    const batch = oldest?.batch ?? this.position.upcoming;
    return {
      fleet: batch.manifest.fleet,
      phase,
      round: oldest?.opening.round ?? null,
      roundsLeft,
      roundsInstalled: this.keyring.roundsAfter(0),
      keysLow: isRunningLow(roundsLeft, this.keyring.newest),
      waitingRounds: this.aligned.waitingRounds(batch),
      gaps: this.aligned.gaps,
    };
  }

  /** No round up to this one will open again. */
  get latestRound(): number {
    return Math.max(this.position.lastRound, this.journal.due);
  }

  /** The round whose link keys are admitted. A roll call is about the coming one. */
  get linkRound(): number {
    return this.latestRound + Number(this.calling);
  }

  /** Opens a round as soon as none is in progress. In an aligned fleet it waits for the next slot's. */
  request(request: RoundRequest): void {
    this.requests.add(request, this.position.upcoming.keys.align);
    this.advance();
  }

  /** Returns whether the request was still waiting. */
  withdraw(request: RoundRequest): boolean {
    return this.requests.withdraw(request);
  }

  fromRelay(name: string, bytes: Uint8Array): void {
    const message = decodeTravelling('fromRelay', bytes);
    switch (message?.type) {
      case 'standing':
      case 'bearings':
        return this.rollCalls.receive(name, message) ? this.advance() : this.passOver(name, message);
      case 'horizonStored':
        this.horizon.receive(name, message);
        this.pipeline.stir(name);
        return this.advance();
      case 'opened':
      case 'verdict':
        return this.toRound(name, message);
      case 'sealed':
      case 'heading':
      case 'sum':
        return this.toRound(name, message, 'sumProgress');
      case 'answered':
      case 'answer':
        return this.toRound(name, message, 'answerProgress');
      case 'quiet':
        return this.ports.quiet?.(name, message);
      case undefined:
        return this.host.notice('warn', 'malformed-message', `Dropped a malformed message from relay "${name}".`);
      default:
        unhandled(message);
    }
  }

  relayConnected(name: string): void {
    for (const rollCall of this.rollCalls.waiting) rollCall.connected(name);
    this.aligned.connected(name);
    this.pipeline.connected(name);
  }

  wakeAt(): number {
    if (!this.awake) return -Infinity;
    const keys = this.isIdle && !this.calling ? this.position.batchAfter()?.keys : undefined;
    return Math.min(
      keys && keys.periodMs !== null && !keys.align ? this.nextOpenAt : Infinity,
      ...this.rollCalls.waiting.map((rollCall) => rollCall.wakeAt()),
      this.position.wakeAt(),
      this.aligned.wakeAt(),
      this.pipeline.wakeAt(),
    );
  }

  /** Also called when keys have been installed. */
  tick(): void {
    // A takeover installed during a roll call may have other relays, and be the only way out of it.
    this.rollCalls.dropVoid((batch) => this.position.isBehind(batch));
    this.takeover.check(this.latestRound);
    this.aligned.lookAgain();
    this.advance();
  }

  close(): void {
    this.requests.refuse('all', new HushsumError('The server stopped before the round finished.', 'stopped'));
    this.journal.close();
    this.results.close();
  }

  private readonly send: Send = (relay, message) => this.ports.toRelay(relay, encodeMessage(message));

  private get isIdle(): boolean {
    return !this.pipeline.oldest && this.landing.length === 0;
  }

  /** `progress` is how to tell a relay that it may stop sending. */
  private toRound(name: string, message: Reply, progress?: 'sumProgress' | 'answerProgress'): void {
    const phase = this.pipeline.receive(name, message);
    if (phase) return phase.over ? this.advance() : undefined;
    this.passOver(name, message);
    if (progress) this.send(name, { type: progress, batch: message.batch, round: message.round, next: ALL_PARTS });
  }

  private passOver(name: string, { type, batch }: Reply): void {
    if (this.keyring.byId(batch) || type === 'verdict') this.host.count('stale-message');
    else this.host.notice('warn', 'wrong-batch', `Relay "${name}" sent batch ${batch}, which is not installed here.`);
  }

  /** Takes every step that can be taken, and then asks for what the next ones need. */
  private advance(): void {
    const linkRound = this.linkRound;
    this.awake = true;
    this.rollCalls.settle();
    if (this.position.starting) this.start();
    this.pipeline.advance();
    this.aligned.advance();
    if (!this.position.starting) this.openIfDue();
    const wasCalling = this.calling;
    this.calling = this.rollCalls.waiting.length > 0;
    // The link keys that a takeover replaces must be out before its relays are asked.
    if (wasCalling !== this.calling || (this.calling && this.linkRound !== linkRound)) this.ports.keysChanged();
    for (const rollCall of this.rollCalls.waiting) rollCall.tick();
    this.position.complain();
    if (this.pipeline.ask()) this.ports.asked?.();
    this.aligned.announce();
  }

  private start(): void {
    const rollCall = this.position.enter();
    if (!rollCall) return;
    this.takeUpRecovered(rollCall);
    if (!this.position.batchAfter()) this.host.notice('error', 'keys-exhausted', `No keys are left. ${REFILL_ADVICE}`);
  }

  /** Invariant 2: a stored roster is announced again unchanged; without one, a roster may have been lost in a restore. */
  private takeUpRecovered(rollCall: RollCall): void {
    const { recovered } = this.journal;
    this.journal.recovered = undefined;
    const keys = recovered && this.keyring.byId(recovered.batch)?.keys;
    if (!recovered || !keys || keys.align) return;
    const now = this.host.now();
    if (keys.periodMs !== null) {
      const nextAt = recovered.nextAt ?? Date.parse(recovered.time) + keys.periodMs;
      this.nextOpenAt = now + Math.min(keys.periodMs, nextAt - this.ports.timestamp().getTime());
    }
    if (recovered.round <= this.results.lastRound) return;
    const batch = serverBatch(this.host.disk, keys);
    const goesOn = rollCall.batch === batch && rollCall.allowsContinuing(recovered.round);
    this.pipeline.add(batch, recovered, now, goesOn ? undefined : RESTARTED);
  }

  /** Opens a round that is not aligned. Such rounds run one at a time. */
  private openIfDue(): void {
    if (!this.requests.next && !this.isIdle) return;
    if (this.requests.next && !this.position.batchAfter(this.latestRound)) {
      return this.requests.refuse('waiting', new HushsumError(`No keys are left. ${REFILL_ADVICE}`, 'keys-exhausted'));
    }
    const batch = this.isIdle ? this.position.batchAfter() : undefined;
    if (!batch || batch.keys.align) return;
    const now = this.host.now();
    const { periodMs } = batch.keys;
    const due = periodMs !== null && now >= this.nextOpenAt;
    if (!this.requests.next && !due) return;
    if (this.position.entered?.batch !== batch) return this.position.enter() ? this.openIfDue() : undefined;
    // The beat is kept through small delays, and starts afresh after a long one: there is no burst to catch up.
    if (due) this.nextOpenAt = (now - this.nextOpenAt < periodMs / 2 ? this.nextOpenAt : now) + periodMs;
    this.open(batch);
  }

  private open(batch: ServerBatch): void {
    const round = this.keyring.nextRound(this.position.lastRound);
    invariant(round !== undefined, 'a round that opens has keys');
    const [now, clock] = [this.host.now(), this.ports.timestamp()];
    const nextAt = batch.keys.periodMs === null ? undefined : Math.round(clock.getTime() + this.nextOpenAt - now);
    const opening = {
      round,
      batch: batch.keys.batch,
      time: isoTime((this.requests.next?.time ?? clock).getTime()),
      nextAt,
    };
    this.position.lastRound = round;
    this.journal.open(opening);
    this.pipeline.add(batch, opening, now);
    this.began(round, 1);
  }

  private began(round: number, requests: number): void {
    this.requests.give(round, requests);
    this.runway.check(round);
    this.ports.began(round);
  }

  private finish(flight: Flight, outcome: Outcome | 'gap'): void {
    const { batch, opening, openedAt } = flight;
    const result = outcome === 'gap' ? undefined : roundResult(batch, opening, outcome, this.host.now() - openedAt);
    if (opening.slot !== undefined) {
      this.nextOpenAt = openedAt + (batch.keys.periodMs ?? 0);
      if (result) this.aligned.countGaps(result);
    }
    if (result) this.results.append(result);
    this.landing.push(flight);
    this.host.whenDurable(() => {
      this.horizon.settled = opening.round;
      if (result) {
        this.host.count(`round-${result.status}`);
        this.ports.published(result);
        this.requests.settle(result);
      }
      // The result's listeners get their turn before the housekeeping, which blocks on the disk.
      this.host.whenDurable(() => {
        this.landing.shift();
        this.journal.compact(opening);
        if (this.keyring.retireBelow(opening.round - RETIRE_AFTER_ROUNDS)) this.ports.keysChanged();
        if (this.landing.length === 0) this.advance();
      });
    });
  }
}
