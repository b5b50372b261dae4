import type { Host } from '../../platform/node/driver.js';
import { ALL_PARTS, type Message } from '../../protocol/wire/messages.js';
import { retryIntervalMs } from '../../protocol/wire/upload.js';
import { explainVerdict } from '../../protocol/wire/verdicts.js';
import { listNames } from '../../protocol/text/wording.js';
import type { ServerBatch } from './batches.js';

export type Send = (relay: string, message: Message) => void;

/** A stretch in which the server asks every relay for one thing, again and again, until it has enough or time is up. */
export abstract class Phase {
  /** The relays whose reply is still wanted, by place. */
  protected readonly awaited: Set<number>;
  protected endsAt = Infinity;
  private readonly refusals = new Map<number, string>();
  private askAt = -Infinity;

  constructor(
    protected readonly host: Host,
    readonly batch: ServerBatch,
    readonly round: number,
    private readonly send: Send,
  ) {
    this.awaited = new Set(batch.relays.keys());
  }

  get over(): boolean {
    return this.awaited.size === 0 || this.host.now() >= this.endsAt;
  }

  wakeAt(): number {
    return Math.min(this.askAt, this.endsAt);
  }

  tick(): void {
    if (this.host.now() < this.askAt) return;
    const question = this.question();
    for (const place of this.awaited) {
      this.send(this.batch.relays[place]!, question);
      if (this.askAt > -Infinity) this.host.count('retry');
    }
    this.askAt = this.host.now() + retryIntervalMs(this.batch.keys);
  }

  connected(relay: string): void {
    if (this.awaited.has(this.batch.places.get(relay) ?? -1)) this.send(relay, this.question());
  }

  /** Returns false for a message that this phase has no use for. */
  receive(relay: string, message: Message): boolean {
    const place = this.batch.places.get(relay);
    if (place === undefined || !this.awaited.has(place) || message.round !== this.round) return false;
    if (message.batch !== this.batch.keys.batch) return false;
    if (message.type !== 'verdict') return this.take(place, message);
    if (!this.heeds(message.verdict)) return false;
    this.drop(place, 'relay-refused', explainVerdict(message.verdict));
    return true;
  }

  /** Which relays did not deliver, and why. */
  shortfall(): string {
    const byReason = new Map<string, string[]>();
    const silent = [...this.awaited].map((place) => [place, 'no reply in time'] as const);
    for (const [place, reason] of [...silent, ...this.refusals]) {
      if (!byReason.has(reason)) byReason.set(reason, []);
      byReason.get(reason)!.push(this.batch.relays[place]!);
    }
    return [...byReason].map(([reason, names]) => `${listNames(names)}: ${reason}`).join('; ');
  }

  protected abstract question(): Message;

  protected abstract take(place: number, message: Message): boolean;

  /** Whether a refusal can be about this phase's question, and not a delayed one about an earlier phase's. */
  protected abstract heeds(verdict: number): boolean;

  /** Gives up on a relay for this phase. */
  protected drop(place: number, code: string, reason: string): void {
    this.awaited.delete(place);
    this.refusals.set(place, reason);
    const { relays, keys } = this.batch;
    this.host.notice('warn', code, `Round ${this.round} of batch ${keys.batch}, relay "${relays[place]}": ${reason}.`);
  }

  protected acknowledge(place: number, type: 'sumProgress' | 'answerProgress', next: number): void {
    const { relays, keys } = this.batch;
    const { round } = this;
    this.send(relays[place]!, { type, batch: keys.batch, round, next: this.awaited.has(place) ? next : ALL_PARTS });
  }
}
