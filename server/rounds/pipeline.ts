// The rounds in progress, from their collection to their outcome. Aligned rounds overlap; they get their rosters in
// order, and end in order.
import type { Host } from '../../platform/node/driver.js';
import { chunkCount } from '../../protocol/wire/chunks.js';
import {
  isHeaded,
  packHeadings,
  packPlainRoster,
  unpackHeadings,
  unpackPlainRoster,
  type Headings,
} from '../../protocol/wire/heading.js';
import type { MessageOf } from '../../protocol/wire/messages.js';
import { invariant } from '../../scheme/error.js';
import type { ServerBatch } from './batches.js';
import { Collection } from './collection.js';
import type { Horizon } from './horizon.js';
import type { Failure, Outcome } from './outcome.js';
import { Contact, Patience, silenceMs } from './patience.js';
import type { Phase, Reply, Send, Setting } from './phase.js';
import type { Opening, RoundJournal, StoredRound } from './round-journal.js';
import { Unmasking } from './unmasking.js';

/** One round in progress. */
export interface Flight {
  opening: Opening;
  batch: ServerBatch;
  /** When it opened and when the server took it up, on the monotonic clock. */
  openedAt: number;
  takenAt: number;
  /** Undefined while a step waits for the disk, and once there is an outcome. */
  phase?: Collection | Unmasking;
  /** The roster's, once there is one. */
  headings?: Headings;
  outcome?: Outcome | 'gap';
  /** While its phase is over but it cannot go on: when to look again, if no message comes. */
  heldUntil?: number;
}

export interface PipelinePorts {
  send: Send;
  beatFor(round: number): MessageOf<'beat'> | undefined;
  /** Whether a takeover has given the round to another batch, or shut out the relays that it needs. */
  isVoid(batch: ServerBatch, round: number): boolean;
  /** Called in order of rounds. */
  ended(flight: Flight, outcome: Outcome | 'gap'): void;
  /** A step that waited for the disk has been taken. */
  moved(): void;
}

export const RESTARTED: Failure = {
  code: 'server-restarted',
  reason: 'the server restarted, and not every relay confirmed that the round was still open',
};

/** Enough to hide the round trips and syncs of catching up, and few enough for a link's messages in flight. */
const MAX_ROUNDS = 16;
const MAX_LONG_ROUNDS = 2;

export class Pipeline {
  readonly contact = new Contact();
  private flights: Flight[] = [];

  constructor(
    private readonly host: Host,
    private readonly journal: RoundJournal,
    private readonly horizon: Horizon,
    private readonly ports: PipelinePorts,
  ) {}

  get oldest(): Flight | undefined {
    return this.flights[0];
  }

  hasRoom({ keys }: ServerBatch): boolean {
    return this.flights.length < (chunkCount(keys.symbols) > 1 ? MAX_LONG_ROUNDS : MAX_ROUNDS);
  }

  /** Takes a round up: where a stored roster left it, with a `failure` that ends it, or else from its beginning. */
  add(batch: ServerBatch, { fixed, ...opening }: StoredRound, openedAt: number, failure?: Failure): void {
    invariant(opening.round > (this.flights.at(-1)?.opening.round ?? 0), 'rounds are taken up in order');
    const flight: Flight = { opening, batch, openedAt, takenAt: this.host.now() };
    const { round, slot } = opening;
    this.flights.push(flight);
    if (fixed) {
      const headings = (isHeaded(batch.keys) ? unpackHeadings : unpackPlainRoster)(fixed.packed, batch);
      invariant(headings, 'a stored roster fits its batch');
      flight.headings = headings;
      this.unmask(flight, fixed, new Set(batch.relays.keys()));
    } else if (failure) {
      flight.outcome = { total: failure };
    } else if (slot === undefined) {
      this.enter(flight, () => new Collection(this.settingOf(flight)));
    } else {
      const beat = (): MessageOf<'beat'> | undefined => this.ports.beatFor(round);
      flight.phase = new Collection(this.settingOf(flight), { slot, beat, patience: this.patienceFor(flight) });
    }
  }

  /** Returns the phase that had a use for the message, if one had. */
  receive(relay: string, message: Reply): Phase | undefined {
    const phase = this.flights.find(({ opening }) => opening.round === message.round)?.phase;
    return phase?.receive(relay, message) ? phase : undefined;
  }

  connected(relay: string): void {
    this.horizon.connected(relay);
    for (const { phase } of this.flights) phase?.connected(relay);
  }

  stir(relay: string): void {
    for (const { phase } of this.flights) phase?.stir(relay);
  }

  wakeAt(): number {
    const times = this.flights.map(({ phase, heldUntil }) => heldUntil ?? phase?.wakeAt() ?? Infinity);
    return Math.min(this.horizon.wakeAt(), ...times);
  }

  /** Moves every round on as far as it can go. */
  advance(): void {
    let inTurn = true;
    for (const flight of this.flights) {
      flight.heldUntil = flight.phase?.over ? Infinity : undefined;
      if (inTurn && flight.heldUntil && flight.phase instanceof Collection) this.close(flight, flight.phase);
      inTurn &&= !(flight.phase instanceof Collection);
    }
    for (let flight; (flight = this.oldest); this.flights.shift()) {
      const { phase, headings, heldUntil } = flight;
      const outcome = phase instanceof Unmasking && heldUntil ? { headings, total: phase.unmask() } : flight.outcome;
      if (!outcome) break;
      this.ports.ended(flight, outcome);
    }
  }

  /** Sends the questions that are due. Returns whether there was one while rounds overlap. */
  ask(): boolean {
    this.horizon.insist(this.horizonWanted());
    const asking = this.flights.filter(({ phase, heldUntil }) => heldUntil === undefined && phase?.tick());
    return asking.length > 0 && this.flights.length > 1;
  }

  /**
   * At each slot the horizon is offered for the next round that will need it, so that relays store it with that round.
   * It goes no further: after a restart, a round within it that has no stored roster needs every relay's word.
   */
  offerHorizon(): void {
    const next = this.flights.find(({ phase }) => phase instanceof Collection) ?? this.flights.at(-1);
    if (next?.batch.keys.align) this.horizon.offer(next.batch, next.opening.round);
  }

  has(round: number): boolean {
    return this.flights.some(({ opening }) => opening.round === round);
  }

  /** The horizon that the oldest waiting round's batch needs. Round 0 asks only for the relays' word. */
  private horizonWanted(): { batch: ServerBatch; round: number } | undefined {
    let wanted: { batch: ServerBatch; round: number } | undefined;
    for (const { opening, batch, phase } of this.flights) {
      const { round, slot } = opening;
      if (slot === undefined || !batch.keys.recovery || (wanted && wanted.batch !== batch)) continue;
      if (phase instanceof Unmasking && !this.horizon.covers(batch, round)) wanted = { batch, round };
      if (phase instanceof Collection && this.horizon.verdictOn(batch, round) === 'unknown')
        wanted ??= { batch, round: 0 };
    }
    return wanted;
  }

  /** Ends a round's collection, with its one roster if it may have one. */
  private close(flight: Flight, collection: Collection): void {
    const { batch, opening } = flight;
    const { headings, total, alive } = collection;
    const obstacle = collection.obstacle();
    if (collection.isGap) return this.end(flight, 'gap');
    if (obstacle || !batch.keys.recovery) return this.end(flight, { headings, total: obstacle ?? total });
    const verdict = opening.slot === undefined ? 'free' : this.horizon.verdictOn(batch, opening.round);
    if (verdict !== 'free') {
      flight.heldUntil = Math.max(flight.takenAt, this.contact.returnedAt) + silenceMs(batch.keys);
      if (verdict === 'taken' || this.host.now() >= flight.heldUntil) this.end(flight, { total: RESTARTED });
      return;
    }
    // Even a full roster goes this way: with a shortcut, a late sum would expose its cluster.
    const packed = (isHeaded(batch.keys) ? packHeadings : packPlainRoster)(headings, batch);
    invariant(packed, 'only sound headings are collected');
    flight.headings = headings;
    this.journal.fix(opening, packed, total);
    this.unmask(flight, { packed, total }, alive);
  }

  private end(flight: Flight, outcome: Outcome | 'gap'): void {
    flight.outcome = outcome;
    flight.phase = flight.heldUntil = undefined;
  }

  private unmask(flight: Flight, { packed, total }: NonNullable<StoredRound['fixed']>, alive: Set<number>): void {
    const { batch, opening } = flight;
    this.enter(flight, () => {
      if (opening.slot === undefined) return new Unmasking(this.settingOf(flight), packed, total, alive);
      return new Unmasking(this.settingOf(flight), packed, total, alive, {
        patience: this.patienceFor(flight),
        granted: () => this.horizon.covers(batch, opening.round),
        start: () => this.horizon.start,
      });
    });
  }

  /** A phase starts only once what it announces is durable. */
  private enter(flight: Flight, phase: () => Collection | Unmasking): void {
    flight.phase = flight.heldUntil = undefined;
    this.host.whenDurable(() => {
      flight.phase = phase();
      this.ports.moved();
    });
  }

  private settingOf({ batch, opening }: Flight): Setting {
    return { host: this.host, batch, round: opening.round, send: this.ports.send };
  }

  private patienceFor({ batch, opening, openedAt }: Flight): Patience {
    const isVoid = (): boolean => this.ports.isVoid(batch, opening.round);
    return new Patience(this.host, batch, this.contact, openedAt + batch.keys.deadlineMs, isVoid);
  }
}
