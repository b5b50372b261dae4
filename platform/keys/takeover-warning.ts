// Warns a running relay or server of a takeover that starts in the past and so gives fewer rounds than it voids.
import { lastRound, type BatchTerms } from '../../protocol/batch/node-keys.js';
import { counted } from '../../protocol/text/wording.js';
import type { Host } from '../node/driver.js';

export class TakeoverWarning {
  private checked?: BatchTerms;

  constructor(
    private readonly host: Host,
    private readonly keyring: { readonly newest: BatchTerms; readonly batches: readonly { keys: BatchTerms }[] },
  ) {}

  /** Looks once at each newest batch. `reached` is the last round that has opened. */
  check(reached: number): void {
    const { newest, batches } = this.keyring;
    if (newest === this.checked) return;
    this.checked = newest;
    const end = Math.max(reached, lastRound(newest));
    const voided = Math.max(...batches.map(({ keys }) => lastRound(keys))) - end;
    if (newest.firstRound > reached || voided <= end - reached) return;
    const text = `Batch ${newest.batch} takes over from round ${newest.firstRound} and ends at round ${lastRound(newest)}, but round ${reached} has been reached. It leaves ${counted(end - reached, 'round')}, and voids ${voided} more of the earlier keys. Deal the next batch with "hushsum provision --after", from round ${end + 1} and with enough --rounds.`;
    this.host.notice(end === reached ? 'error' : 'warn', 'takeover-voids-rounds', text);
  }
}
