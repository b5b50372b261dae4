import type { Fleet } from '../protocol/fleet/fleet.js';
import type { RoundResult } from '../protocol/results/result.js';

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
  /** `connected` is null on an external broker, which does not tell. */
  relays: { name: string; connected: boolean | null }[];
  /** How often each kind of refusal, warning or alarm has happened since the start. */
  counts: Record<string, number>;
}

export interface ResultQuery {
  /** Only rounds above this one. */
  after?: number;
  /** Only rounds below this one. */
  before?: number;
  order?: 'oldest-first' | 'newest-first';
}

/** What the outputs (HTTP, dashboard, MQTT) may know of and ask of a running server. */
export interface ServerView {
  status(): ServerStatus;
  /** Stored results, read from disk as the caller iterates. */
  results(query?: ResultQuery): Iterable<RoundResult>;
  /** Calls back with each result once it is durable. Returns a function that ends the subscription. */
  onResult(listener: (result: RoundResult) => void): () => void;
  /**
   * Opens a round as soon as the one in progress has ended, and resolves with its result, a failed one included.
   * Rejects with a HushsumError when keys have run out, too many requests wait, or the server stops.
   * `signal` withdraws a request that still waits; a round that has opened runs to its end.
   */
  openRound(options?: { time?: Date; signal?: AbortSignal }): Promise<RoundResult>;
}
