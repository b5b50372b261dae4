import type { Host, Machine } from '../platform/node/driver.js';
import type { Keyring } from '../platform/keys/keyring.js';
import { REFILL_ADVICE, RunwayWarning } from '../platform/keys/runway.js';
import { ALL_PARTS, decodeMessage, encodeMessage, type Message } from '../protocol/wire/messages.js';
import type { RoundResult } from '../protocol/results/result.js';
import { packRoster, unpackRoster, type Roster } from '../protocol/wire/roster.js';
import { HushsumError } from '../scheme/error.js';
import { serverBatch, type ServerBatch } from './rounds/batches.js';
import { Collection } from './rounds/collection.js';
import { isoTime, roundResult } from './rounds/outcome.js';
import type { Phase, Send } from './rounds/phase.js';
import { ResultLog } from './results/result-log.js';
import { RollCall } from './rounds/roll-call.js';
import { RoundJournal, type Opening, type StoredRound } from './rounds/round-journal.js';
import { Unmasking } from './rounds/unmasking.js';
import type { ServerStatus } from './view.js';

export interface ServerPorts {
  /** Delivery is not promised. */
  toRelay(name: string, message: Uint8Array): void;
  /** The wall clock, used for results' timestamps alone. */
  timestamp(): Date;
  /** A new round has begun. */
  began(round: number): void;
  /** The result is durable. */
  published(result: RoundResult): void;
  /** A batch has left the keyring, or `linkRound` has moved. */
  keysChanged(): void;
}

export interface RoundRequest {
  time?: Date;
  settled(outcome: RoundResult | HushsumError): void;
}

interface CurrentRound extends Opening {
  startedAt: number;
  request?: RoundRequest;
}

const MAX_WAITING_REQUESTS = 64;
const WAITING_NOTICE_MS = 15_000;
/** Relays retire a batch first, so that they have moved to the new link keys before the old ones go. */
const RETIRE_AFTER_ROUNDS = 32;

const PROGRESS_FOR: Partial<Record<Message['type'], 'sumProgress' | 'answerProgress'>> = {
  sealed: 'sumProgress',
  sum: 'sumProgress',
  answered: 'answerProgress',
  answer: 'answerProgress',
};
const FROM_RELAYS = new Set([...Object.keys(PROGRESS_FOR), 'standing', 'opened', 'verdict']);

/** The server: takes the roll, then runs one round at a time, on its period or on request. */
export class ServerMachine implements Machine {
  readonly results: ResultLog;
  private readonly journal: RoundJournal;
  private readonly runway: RunwayWarning;
  private readonly requests: RoundRequest[] = [];
  /** Undefined between rounds, and while a step waits for the disk. */
  private phase?: Phase;
  private current?: CurrentRound;
  /** From a result until the housekeeping after it is done. */
  private tidying = false;
  /** No round up to this one will open again. */
  private lastRound: number;
  private nextOpenAt = -Infinity;
  private waitingNoticeAt: number;

  /** `nonce` is 32 fresh random bits for each start. */
  constructor(
    private readonly host: Host,
    private readonly keyring: Keyring<'server'>,
    private readonly ports: ServerPorts,
    private readonly nonce: number,
  ) {
    for (const { keys } of keyring.batches) serverBatch(host.disk, keys);
    this.runway = new RunwayWarning(host, keyring);
    this.results = new ResultLog(host.disk);
    this.journal = new RoundJournal(host.disk);
    this.lastRound = Math.max(this.results.lastRound, this.journal.recovered?.round ?? 0);
    this.phase = new RollCall(host, this.upcomingBatch(), this.send, nonce);
    this.waitingNoticeAt = host.now() + WAITING_NOTICE_MS;
  }

  status(): Pick<ServerStatus, 'fleet' | 'phase' | 'round' | 'roundsLeft' | 'roundsInstalled'> {
    const roundsLeft = this.keyring.roundsAfter(this.lastRound);
    let phase: ServerStatus['phase'] = roundsLeft === 0 ? 'out-of-keys' : 'idle';
    if (this.current) phase = this.phase instanceof Unmasking ? 'unmasking' : 'collecting';
    if (this.phase instanceof RollCall) phase = 'starting';
    const { fleet } = (this.phase?.batch ?? this.upcomingBatch()).manifest;
    return {
      fleet,
      phase,
      round: this.current?.round ?? null,
      roundsLeft,
      roundsInstalled: this.keyring.roundsAfter(0),
    };
  }

  get latestRound(): number {
    return this.lastRound;
  }

  /** The round whose link keys are admitted. The roll call is about the coming one. */
  get linkRound(): number {
    return this.phase instanceof RollCall ? this.lastRound + 1 : this.lastRound;
  }

  /** Opens a round as soon as none is in progress. */
  request(request: RoundRequest): void {
    if (this.requests.length >= MAX_WAITING_REQUESTS) {
      return request.settled(
        new HushsumError(
          `${MAX_WAITING_REQUESTS} requests for a round are already waiting. Try again when they are done.`,
          'busy',
        ),
      );
    }
    this.requests.push(request);
    this.advance();
  }

  /** Returns whether the request was still waiting. */
  withdraw(request: RoundRequest): boolean {
    const place = this.requests.indexOf(request);
    return place >= 0 && this.requests.splice(place, 1).length > 0;
  }

  fromRelay(name: string, bytes: Uint8Array): void {
    const message = decodeMessage(bytes);
    if (!message || !FROM_RELAYS.has(message.type)) {
      return this.host.notice('warn', 'malformed-message', `Dropped a malformed message from relay "${name}".`);
    }
    if (this.phase?.receive(name, message)) return this.advance();
    const { batch, round } = message;
    if (this.keyring.byId(batch) || message.type === 'verdict') this.host.count('stale-message');
    else this.host.notice('warn', 'wrong-batch', `Relay "${name}" sent batch ${batch}, which is not installed here.`);
    const type = PROGRESS_FOR[message.type];
    if (type) this.send(name, { type, batch, round, next: ALL_PARTS });
  }

  relayConnected(name: string): void {
    this.phase?.connected(name);
  }

  wakeAt(): number {
    if (this.phase instanceof RollCall) return Math.min(this.phase.wakeAt(), this.waitingNoticeAt);
    if (this.phase) return this.phase.wakeAt();
    return this.current || this.tidying || this.nextBatch()?.keys.periodMs == null ? Infinity : this.nextOpenAt;
  }

  tick(): void {
    // A takeover installed during the roll call may have other relays, and be the only way out of it.
    if (this.phase instanceof RollCall && this.phase.batch !== this.upcomingBatch()) {
      this.phase = new RollCall(this.host, this.upcomingBatch(), this.send, this.nonce);
    }
    if (this.phase instanceof RollCall && this.host.now() >= this.waitingNoticeAt) {
      this.waitingNoticeAt = this.host.now() + 4 * WAITING_NOTICE_MS;
      const { heard, batch } = this.phase;
      const text = `Rounds start once ${batch.manifest.fleet.threshold} relays have answered; ${heard} have (${this.phase.shortfall()}). Run "hushsum status" on those. If they are gone for good, deal a batch without them that takes over from round ${this.lastRound + 1}.`;
      this.host.notice('warn', 'waiting-for-relays', text);
    }
    this.advance();
    this.phase?.tick();
  }

  close(): void {
    const stopped = new HushsumError('The server stopped before the round finished.', 'stopped');
    for (const request of [this.current?.request, ...this.requests.splice(0)]) request?.settled(stopped);
    this.current = undefined;
    this.journal.close();
    this.results.close();
  }

  private readonly send: Send = (relay, message) => this.ports.toRelay(relay, encodeMessage(message));

  private nextBatch(): ServerBatch | undefined {
    const round = this.keyring.nextRound(this.lastRound);
    return round === undefined ? undefined : serverBatch(this.host.disk, this.keyring.forRound(round)!.keys);
  }

  private upcomingBatch(): ServerBatch {
    return this.nextBatch() ?? serverBatch(this.host.disk, this.keyring.newest);
  }

  private advance(): void {
    const { phase } = this;
    if (phase?.over) {
      this.phase = undefined;
      if (phase instanceof RollCall) this.resume(phase);
      else if (phase instanceof Collection) this.fixRoster(phase);
      else if (phase instanceof Unmasking) this.finish(phase.batch, phase.roster, phase.unmask());
    }
    if (!this.phase && !this.current && !this.tidying) this.openIfDue();
  }

  /** Each phase starts only once what it announces is durable. */
  private enter(phase: () => Phase): void {
    this.host.whenDurable(() => {
      this.phase = phase();
      this.phase.tick();
    });
  }

  private resume(rollCall: RollCall): void {
    // Keys that a takeover replaces may be stolen. Their word counts up to its start; beyond it the new keys are asked.
    const era = this.keyring.linkable(rollCall.highestRound + 1)[0]!;
    const beyond = era.sequence > rollCall.batch.keys.sequence;
    this.lastRound = Math.max(this.lastRound, beyond ? era.firstRound - 1 : rollCall.highestRound);
    if (beyond) this.phase = new RollCall(this.host, this.upcomingBatch(), this.send, this.nonce);
    this.ports.keysChanged();
    if (beyond) return;
    const { recovered } = this.journal;
    this.journal.recovered = undefined;
    if (recovered && recovered.round > this.results.lastRound) this.takeUp(recovered, rollCall);
    if (!this.nextBatch()) this.host.notice('error', 'keys-exhausted', `No keys are left. ${REFILL_ADVICE}`);
  }

  /** Invariant 2: a stored roster is announced again unchanged; without one, a roster may have been lost in a restore. */
  private takeUp({ fixed, ...opening }: StoredRound, rollCall: RollCall): void {
    const keys = this.keyring.byId(opening.batch)?.keys;
    if (!keys) return;
    const { host, send } = this;
    const { round } = opening;
    const batch = serverBatch(host.disk, keys);
    this.current = { ...opening, startedAt: host.now() };
    this.nextOpenAt = host.now() + (keys.periodMs ?? 0);
    if (fixed) {
      const roster = unpackRoster(fixed.packed, batch.clusterSizes)!;
      this.enter(() => new Unmasking(host, batch, round, send, roster, fixed.total, new Set(batch.relays.keys())));
    } else if (rollCall.batch === batch && rollCall.allowsContinuing(round)) {
      this.enter(() => new Collection(host, batch, round, send));
    } else {
      this.nextOpenAt = host.now();
      this.finish(
        batch,
        undefined,
        'the server restarted, and not every relay confirmed that the round was still open',
      );
    }
  }

  private openIfDue(): void {
    const batch = this.nextBatch();
    if (!batch) {
      const exhausted = new HushsumError(`No keys are left. ${REFILL_ADVICE}`, 'keys-exhausted');
      return this.requests.splice(0).forEach((request) => request.settled(exhausted));
    }
    const now = this.host.now();
    const { periodMs } = batch.keys;
    const due = periodMs !== null && now >= this.nextOpenAt;
    const request = this.requests.shift();
    if (!request && !due) return;
    // The beat is kept through small delays, and starts afresh after a long one: there is no burst to catch up.
    if (due) this.nextOpenAt = (now - this.nextOpenAt < periodMs / 2 ? this.nextOpenAt : now) + periodMs;

    const round = this.keyring.nextRound(this.lastRound)!;
    const time = isoTime(request?.time ?? this.ports.timestamp());
    this.lastRound = round;
    this.current = { round, batch: batch.keys.batch, time, startedAt: now, request };
    this.journal.open(this.current);
    this.enter(() => new Collection(this.host, batch, round, this.send));
    this.runway.check(round);
    this.ports.began(round);
  }

  private fixRoster(collection: Collection): void {
    const { batch, round, roster, total, alive } = collection;
    const obstacle = collection.obstacle();
    if (obstacle !== undefined || !batch.keys.recovery) return this.finish(batch, roster, obstacle ?? total);
    // Even a full roster goes this way: with a shortcut, a late sum would expose its cluster.
    this.journal.fix(packRoster(roster), total);
    this.enter(() => new Unmasking(this.host, batch, round, this.send, roster, total, alive));
  }

  private finish(batch: ServerBatch, roster: Roster | undefined, total: Uint32Array | string): void {
    const current = this.current!;
    const result = roundResult(batch, current, roster, total, this.host.now() - current.startedAt);
    this.results.append(result);
    this.host.whenDurable(() => {
      this.current = undefined;
      this.host.count(`round-${result.status}`);
      this.ports.published(result);
      current.request?.settled(result);
      // The result's listeners get their turn before the housekeeping, which blocks on the disk.
      this.tidying = true;
      this.host.whenDurable(() => {
        this.tidying = false;
        this.journal.compact(current);
        if (this.keyring.retireBelow(result.round - RETIRE_AFTER_ROUNDS)) this.ports.keysChanged();
        this.advance();
      });
    });
  }
}
