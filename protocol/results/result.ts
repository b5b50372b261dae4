import type { ChannelResult } from '../channels/index.js';

/** Why a round failed. Programs may rely on these; the `reason` beside them may change. */
export type FailureCode =
  | 'too-few-relays'
  | 'too-few-devices'
  | 'too-few-answers'
  | 'answers-disagree'
  | 'bad-check'
  | 'impossible-total'
  | 'server-restarted';

/** What the server learned in one round. */
export interface RoundResult {
  round: number;
  /** When the round opened, in ISO 8601 UTC. Whole seconds have no fraction. */
  time: string;
  /** The fleet's period, by which a reader tells that rounds are missing. Left out for rounds on request. */
  periodMs?: number;
  status: 'complete' | 'partial' | 'failed';
  /** The kind of failure. A result that an earlier release stored has none. */
  code?: FailureCode;
  /** Why a round failed. */
  reason?: string;
  /** How many devices the sums cover. 0 in a failed round. */
  devices: number;
  expected: number;
  /** Devices whose reports did not reach the server's roster, by name. Empty where attendance is private. */
  absent: string[];
  /** Relays whose sets did not reach the server in time, by name. */
  absentRelays: string[];
  /** Only where attendance is private: how many of each relay's devices were counted. */
  clusters?: { relay: string; devices: number; expected: number }[];
  /** From the round's opening to its result. */
  durationMs: number;
  /** By channel name. Empty in a failed round. */
  channels: Record<string, ChannelResult>;
}
