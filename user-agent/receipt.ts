// What a device tells its own program about a reading.
import type { Verdict } from '../protocol/wire/verdicts.js';

/** Why a reading was never masked. */
export type SkipCode =
  | 'replaced'
  | 'bad-reading'
  | 'no-channel'
  | 'incomplete'
  | 'no-round'
  | 'round-closed'
  | 'keys-exhausted'
  | 'unusable-keys'
  | 'stopped';

/** What became of a reading. */
export interface Receipt {
  /**
   * `accepted`: the relay has stored the report and it is in the cluster's sum. `late` and `refused`: it is not.
   * `unconfirmed`: it was masked, but no verdict came. `skipped`: it was never masked or sent.
   */
  status: 'accepted' | 'late' | 'refused' | 'unconfirmed' | 'skipped';
  /** Null when the reading entered no round. */
  round: number | null;
  /** Why it was not accepted, for programs. A refusal has the relay's verdict. */
  code?: SkipCode | Exclude<Verdict, 'accepted'> | 'unknown-verdict' | 'no-verdict';
  /** The same, for people. */
  reason?: string;
  /** How long the device may sleep before the next round opens, if its relay has said. */
  nextRoundInMs?: number;
}

export type Settled = (receipt: Receipt) => void;

export function skipped(code: SkipCode, reason: string): Receipt {
  return { status: 'skipped', round: null, code, reason };
}
