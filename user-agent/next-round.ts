// When the next round opens, for a device that wants to sleep until then.
import { encodeMessage, UNKNOWN_WAIT, type MessageOf } from '../protocol/wire/messages.js';
import type { Receipt } from './receipt.js';

/** No receipt waits for the answer. The question goes before the report, so its answer comes before the verdict. */
export class NextRound {
  private known?: { round: number; opensAt: number };
  /** One question for each connection and each report is enough. */
  private askedAfter?: number;
  private understood = true;

  constructor(private readonly send: (batch: string, message: Uint8Array) => void) {}

  /** Asks for the first round above `round`, unless that is known. */
  ask(batch: string, round: number, now: number): void {
    if (!this.understood || this.askedAfter === round || this.waitMs(round, now) !== undefined) return;
    this.askedAfter = round;
    this.send(batch, encodeMessage({ type: 'askNext', batch, round: 0 }));
  }

  answered({ round, waitMs }: MessageOf<'next'>, now: number): void {
    this.known = waitMs === UNKNOWN_WAIT ? undefined : { round, opensAt: now + waitMs };
  }

  /** An older relay calls the question malformed, and would log each one. */
  notUnderstood(): void {
    this.understood = false;
  }

  reconnected(): void {
    this.askedAfter = undefined;
    this.understood = true;
  }

  addTo(receipt: Receipt, now: number): Receipt {
    const nextRoundInMs = this.waitMs(receipt.round ?? 0, now);
    return nextRoundInMs === undefined ? receipt : { ...receipt, nextRoundInMs };
  }

  private waitMs(after: number, now: number): number | undefined {
    const { known } = this;
    return known && known.round > after && known.opensAt >= now ? Math.floor(known.opensAt - now) : undefined;
  }
}
