import type { Host } from '../platform/driver.js';
import type { Message } from '../protocol/messages.js';
import type { ServerBatch } from './batches.js';
import { Phase, type Send } from './phase.js';

const MAX_LONE_LEAD_ROUNDS = 16;

/**
 * Invariant 2: the server may have been restored from a backup, so it first asks the relays where they stand.
 * Every round that had a roster is on the disks of k relays, and any k relays include one of those.
 */
export class RollCall extends Phase {
  /** The highest round of each relay that has replied. */
  private readonly highest: number[] = [];
  private highestRoster = 0;

  /** `nonce` tells the replies to this start from delayed replies to an earlier one. */
  constructor(
    host: Host,
    batch: ServerBatch,
    send: Send,
    private readonly nonce: number,
  ) {
    super(host, batch, 0, send);
  }

  get heard(): number {
    return this.batch.relays.length - this.awaited.size;
  }

  /**
   * The round to resume above. Invariant 7: one relay's absurd number must not burn the batch, so a lone report far ahead
   * is passed over, but only when so many have replied that any round with a roster would have been reported twice.
   */
  get highestRound(): number {
    const [first = 0, second = 0] = this.highest.toSorted((a, b) => b - a);
    const witnesses = this.batch.manifest.fleet.threshold - this.awaited.size;
    return witnesses >= 2 && first > second + MAX_LONE_LEAD_ROUNDS ? second : first;
  }

  /** Whether an open round with no stored roster may go on: every relay confirms that it saw none, nor a later round. */
  allowsContinuing(round: number): boolean {
    const noRoster = !this.batch.keys.recovery || this.highestRoster < round;
    return this.awaited.size === 0 && noRoster && this.highestRound <= round;
  }

  protected question(): Message {
    return { type: 'hello', batch: this.batch.keys.batch, round: 0, nonce: this.nonce };
  }

  protected take(place: number, message: Message): boolean {
    if (message.type !== 'standing' || message.nonce !== this.nonce) return false;
    this.awaited.delete(place);
    this.highest.push(message.highestRound);
    this.highestRoster = Math.max(this.highestRoster, message.highestRoster);
    if (this.heard === this.batch.manifest.fleet.threshold) this.endsAt = this.host.now() + this.batch.keys.graceMs;
    return true;
  }

  protected heeds(): boolean {
    return false;
  }
}
