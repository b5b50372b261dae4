import type { Disk } from '../../platform/storage/disk.js';
import type { Fleet } from '../../protocol/fleet/fleet.js';
import type { Message } from '../../protocol/wire/messages.js';
import type { RoundResult } from '../../protocol/results/result.js';
import type { NodeId } from '../conditions.js';
import type { MemoryDisk } from '../memory-disk.js';
import type { RoundEvidence } from './evidence.js';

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
  fleet: Fleet;
  /** Undefined for a round so old that it has been forgotten. */
  round(round: number): RoundEvidence | undefined;
  /** A device's relay, and its place in that relay's sets. */
  seatOf(device: string): { relay: string; place: number };
  flag(rule: Rule, text: string): void;
}

/** Under virtual time, a disk can also tell what a power cut would leave of it. */
export type DiskOf = (node: NodeId) => MemoryDisk;

export interface Checker {
  /** As the message leaves, and before the evidence includes it. `to` names a child. */
  sent?(from: NodeId, message: Message, evidence: RoundEvidence, to?: string): void;
  published?(result: RoundResult): void;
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
