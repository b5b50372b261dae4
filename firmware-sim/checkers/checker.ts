// What a checker is, what it may see, and the rules that it can find broken.
import type { Disk } from '../../platform/storage/disk.js';
import type { RoundResult } from '../../protocol/results/result.js';
import type { NodeId } from '../conditions.js';
import type { MemoryDisk } from '../memory-disk.js';
import type { RoundEvidence } from './evidence.js';
import type { KnownBatch } from './known-batch.js';
import type { CheckerName, Watched } from './watched.js';

export type Rule =
  | 'exact-sum'
  | 'one-value-per-pad'
  | 'durable-before-sent'
  | 'one-sum'
  | 'one-roster'
  | 'sound-roster'
  | 'accepted-once'
  | 'no-partial-sum'
  | 'keys-erased'
  | 'results-kept'
  | 'rounds-grow'
  | 'fresh-round'
  | 'reading-used'
  | 'counted-once'
  | 'keys-retired'
  | 'report-checked'
  | 'one-slot'
  | 'horizon'
  | 'private-attendance'
  | 'stated-noise'
  | 'parcel-sealed'
  | 'parcel-arrives'
  | 'node-runs'
  | 'well-formed';

export interface Finding {
  rule: Rule;
  /** Since the run began. */
  atMs: number;
  text: string;
}

/** All that a checker may go by. None of it comes from a machine's memory. */
export interface Scene {
  /** The longest that a message can be under way. */
  readonly longestLagMs: number;
  now(): number;
  /** Undefined for a round so old that it has been forgotten. */
  round(round: number): RoundEvidence | undefined;
  /** The batch under which the server ran a round. */
  batchOf(round: number): KnownBatch;
  flag(rule: Rule, text: string): void;
}

/** Under virtual time, a disk can also tell what a power cut would leave of it. */
export type DiskOf = (node: NodeId) => MemoryDisk;

export interface Sending {
  from: NodeId;
  /** Names a child. */
  to?: string;
  batch: KnownBatch;
  /** Of the message's round, not yet including the message. */
  evidence: RoundEvidence;
}

export interface Checker<Name extends CheckerName = never> {
  /** As a message leaves. */
  sent?(message: Watched<Name>, sending: Sending): void;
  /** A relay or device has loaded a batch. */
  installed?(node: NodeId, batch: KnownBatch): void;
  /** The dealer has finished a refill by parcel. */
  dealerStores?(disk: MemoryDisk): void;
  started?(node: NodeId): void;
  /** A device that was paused goes on, and `round` is the last that was announced to it meanwhile. */
  woke?(device: string, round: number): void;
  /** A device has taken in a round's announcement. */
  heard?(device: string, round: number): void;
  /** A device has turned down a reading that suits `batch`, which it holds, and in which `round` comes next. */
  refusedReading?(device: string, batch: string, round: number): void;
  /** A device masks a reading. */
  took?(device: string, round: number): void;
  published?(result: RoundResult): void;
  /** A round's evidence is complete, and about to be forgotten. */
  closing?(round: number, evidence: RoundEvidence): void;
  serverRestored?(copy: Disk): void;
  /** At the end, when these nodes have had time to finish their work. */
  atRest?(nodes: NodeId[]): void;
}

export function sameBytes(a: Uint8Array, b: Uint8Array): boolean {
  return Buffer.compare(a, b) === 0;
}

/** Whether member `place` is in a set as it travels. */
export function inSet(packed: Uint8Array, place: number): boolean {
  return ((packed[place >> 3] ?? 0) & (1 << (place & 7))) !== 0;
}
