import type { Host } from '../../platform/node/driver.js';
import type { Message } from '../../protocol/wire/messages.js';
import type { ServerBatch } from './batches.js';
import { Phase, type Send } from './phase.js';

/**
 * Invariant 2: the server may have been restored from a backup, so it first asks the relays where they stand.
 * Every round that had a roster is on the disks of k relays, and any k relays include one of those.
 */
export class RollCall extends Phase {
  highestRound = 0;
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
    this.highestRound = Math.max(this.highestRound, message.highestRound);
    this.highestRoster = Math.max(this.highestRoster, message.highestRoster);
    if (this.heard === this.batch.manifest.fleet.threshold) this.endsAt = this.host.now() + this.batch.keys.graceMs;
    return true;
  }

  protected heeds(): boolean {
    return false;
  }
}
