// The warning that a node is running out of keys.
import { formatDuration } from '../../protocol/text/duration.js';
import type { BatchTerms } from '../../protocol/batch/node-keys.js';
import type { Host } from '../node/driver.js';

const WARNING_SHARE = 0.2;
const WARNING_INTERVAL_MS = 3_600_000;

export const REFILL_ADVICE =
  'Send the next batch with "hushsum refill", or deal it with "hushsum provision --after" and install it with "hushsum keys add".';

export function isRunningLow(roundsLeft: number, newest: BatchTerms): boolean {
  return roundsLeft <= Math.ceil(newest.rounds * WARNING_SHARE);
}

/** Invariant 1: running out of pads stops reporting, with a warning well ahead. */
export class RunwayWarning {
  private warnedAt = -Infinity;

  constructor(
    private readonly host: Host,
    private readonly keyring: { readonly newest: BatchTerms; roundsAfter(round: number): number },
  ) {}

  check(round: number): void {
    const { newest } = this.keyring;
    const left = this.keyring.roundsAfter(round);
    if (left === 0) {
      this.host.notice('warn', 'keys-exhausted', `Round ${round} is the last one with keys. ${REFILL_ADVICE}`);
    } else if (isRunningLow(left, newest) && this.host.now() - this.warnedAt >= WARNING_INTERVAL_MS) {
      this.warnedAt = this.host.now();
      const time = newest.periodMs === null ? '' : ` (${formatDuration(left * newest.periodMs)})`;
      this.host.notice('warn', 'keys-low', `Keys are running low. Rounds left: ${left}${time}. ${REFILL_ADVICE}`);
    }
  }
}
