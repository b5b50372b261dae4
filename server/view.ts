// What the outputs may know of a running server, and ask of it.
import type { Announced, Arrival } from '../platform/parcels/depot.js';
import type { BatchProgress, RefillState } from '../protocol/parcels/progress.js';
import type { Fleet } from '../protocol/fleet/fleet.js';
import type { RoundResult } from '../protocol/results/result.js';
import type { QuietReason } from '../protocol/wire/quiet.js';
import type { RunningTotals } from './results/running-totals.js';

export interface QuietDevice {
  name: string;
  relay: string;
  /** In ISO 8601 UTC. With private attendance it has been quiet at least since then. */
  since: string;
  /** Null where its relay does not tell, as in a version 1 batch. */
  why: QuietReason | null;
}

export interface HealthProblem {
  code: 'out-of-keys' | 'rounds-failing' | 'too-few-relays' | 'starting' | 'catching-up' | 'relay-missing';
  /** A sentence for people. */
  text: string;
}

/** Whether the fleet is doing its job. It holds nothing of a reading. */
export interface FleetHealth {
  /** `failing`: no sums come out. `degraded`: they do, but late, or without some relay or device. */
  state: 'ok' | 'degraded' | 'failing';
  /** The gravest first. Quiet devices and gaps are listed below, not here. */
  problems: HealthProblem[];
  /** How many of the latest rounds failed in a row, and why the last one did. */
  failedRounds: number;
  failure: string | null;
  /** Rounds whose time is past, and that wait to be caught up. */
  waitingRounds: number;
  /** Slots that no relay opened. */
  gaps: number;
  /** Relays that are not connected, or missed the last round. `since` is in ISO 8601 UTC. */
  missingRelays: { name: string; since: string }[];
  quietDevices: QuietDevice[];
  /** More than `quietDevices` lists when a relay has too many to name. */
  quietCount: number;
}

export interface ServerStatus {
  /** The fleet of the batch that the next round belongs to. */
  fleet: Fleet;
  /** `starting` until enough relays have said where they stand. */
  phase: 'starting' | 'idle' | 'collecting' | 'unmasking' | 'out-of-keys';
  /** The round in progress. */
  round: number | null;
  /** Rounds of keys left, over all installed batches. */
  roundsLeft: number;
  /** Rounds in the installed batches, spent or not. */
  roundsInstalled: number;
  /** Whether at most a fifth of a batch is left, which is when `refill --if-low` deals. */
  keysLow?: boolean;
  /** `connected` is null on an external broker, which does not tell. */
  relays: { name: string; connected: boolean | null }[];
  health: FleetHealth;
  /** Who lacks the next batch, or the present one if none is queued. Null before the first `hushsum refill`. */
  refill: BatchProgress | null;
  /** How often each kind of refusal, warning or alarm has happened since the start. */
  counts: Record<string, number>;
}

export interface ResultQuery {
  /** Only rounds above this one. */
  after?: number;
  /** Only rounds below this one. */
  before?: number;
  /** Only rounds that opened at this time or later. */
  since?: Date;
  /** Only rounds that opened before this time. */
  until?: Date;
  order?: 'oldest-first' | 'newest-first';
}

/** What the outputs (HTTP, dashboard, MQTT) may know of and ask of a running server. */
export interface ServerView {
  status(): ServerStatus;
  /** @internal Where the dealer hands parcels over. */
  parcels?: {
    state(): RefillState;
    receive(parcel: Announced, offset: number, bytes: Uint8Array): Promise<Arrival>;
  };
  /** Stored results, read from disk as the caller iterates. */
  results(query?: ResultQuery): Iterable<RoundResult>;
  /** @internal What each amount has come to over all stored rounds, and those that were moved away. */
  totals(): RunningTotals;
  /** Calls back with each result once it is durable. Returns a function that ends the subscription. */
  onResult(listener: (result: RoundResult) => void): () => void;
  /**
   * Opens a round as soon as the one in progress has ended, and resolves with its result, a failed one included.
   * Rejects with a HushsumError when keys have run out, too many requests wait, or the server stops.
   * `signal` withdraws a request that still waits; a round that has opened runs to its end.
   */
  openRound(options?: { time?: Date; signal?: AbortSignal }): Promise<RoundResult>;
}
