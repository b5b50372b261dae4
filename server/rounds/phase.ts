// What every stretch of a round has in common: asking the relays, asking again, and giving up.
import type { Host } from '../../platform/node/driver.js';
import { chunkCount } from '../../protocol/wire/chunks.js';
import { ALL_PARTS, type Travelling } from '../../protocol/wire/messages.js';
import { goesUnacknowledged } from '../../protocol/wire/upload.js';
import { explainVerdict, verdictOf } from '../../protocol/wire/verdicts.js';
import { listNames } from '../../protocol/text/wording.js';
import { invariant } from '../../scheme/error.js';
import type { ServerBatch } from './batches.js';
import { nextAskAt, silenceMs, type Patience } from './patience.js';

export type Question = Travelling<'toRelay'>;
export type Reply = Travelling<'fromRelay'>;
export type Send = (relay: string, message: Question) => void;

/** Where a phase takes place. */
export interface Setting {
  host: Host;
  batch: ServerBatch;
  round: number;
  send: Send;
}

/** A stretch in which the server asks every relay for one thing, again and again, until it has enough or time is up. */
export abstract class Phase {
  readonly batch: ServerBatch;
  readonly round: number;
  protected readonly host: Host;
  /** The names of the relays whose reply is still wanted, by place. */
  protected readonly awaited: Map<number, string>;
  /** When the phase ends at the latest. */
  protected limitAt = Infinity;
  private readonly send: Send;
  private readonly refusals = new Map<string, string>();
  private readonly begunAt: number;
  private askedAt?: number;

  /** An aligned round has `patience`, which lets it outlast an outage. */
  constructor(
    { host, batch, round, send }: Setting,
    protected readonly patience?: Patience,
  ) {
    [this.host, this.batch, this.round, this.send] = [host, batch, round, send];
    this.awaited = new Map(batch.relays.entries());
    this.begunAt = host.now();
  }

  get over(): boolean {
    return this.awaited.size === 0 || this.host.now() >= this.endsAt;
  }

  /** How many relays have delivered or refused. */
  get heard(): number {
    return this.batch.relays.length - this.awaited.size;
  }

  get hasQuorum(): boolean {
    return this.heard >= this.batch.manifest.fleet.threshold;
  }

  /** Whether k relays have had their time to reply, and have not. */
  get isStalled(): boolean {
    return !this.hasQuorum && this.host.now() - this.begunAt >= silenceMs(this.batch.keys);
  }

  wakeAt(): number {
    return Math.min(this.askAt, this.endsAt);
  }

  /** Returns whether it was time to ask. */
  tick(): boolean {
    if (this.host.now() < this.askAt) return false;
    const question = this.question();
    if (this.askedAt === undefined) this.patience?.renew();
    for (const relay of this.awaited.values()) {
      this.send(relay, question);
      if (this.askedAt !== undefined) this.host.count('retry');
    }
    this.askedAt = this.host.now();
    return true;
  }

  connected(relay: string): void {
    if (!this.awaits(relay) || !this.mayAsk()) return;
    this.patience?.renew();
    this.send(relay, this.question());
  }

  /** A relay has shown a sign of life, so a phase that had slowed down asks again at once. */
  stir(relay: string): void {
    if (this.awaits(relay)) this.patience?.renew();
  }

  /** Returns false for a message that this phase has no use for. */
  receive(relay: string, message: Reply): boolean {
    const place = this.batch.places.get(relay);
    if (place === undefined || !this.awaited.has(place) || message.batch !== this.batch.keys.batch) return false;
    const { hasQuorum } = this;
    if (!(message.type === 'verdict' ? this.takeRefusal(place, message.verdict) : this.take(place, message))) {
      return false;
    }
    this.patience?.heard(relay, !hasQuorum && this.hasQuorum);
    return true;
  }

  /** Which relays did not deliver, and why. */
  shortfall(): string {
    const byReason = new Map<string, string[]>();
    const silent = [...this.awaited.values()].map((relay) => [relay, 'no reply in time'] as const);
    for (const [relay, reason] of [...silent, ...this.refusals]) {
      const names = byReason.get(reason) ?? [];
      byReason.set(reason, names);
      names.push(relay);
    }
    return [...byReason].map(([reason, names]) => `${listNames(names)}: ${reason}`).join('; ');
  }

  protected abstract question(): Question;

  protected abstract take(place: number, message: Reply): boolean;

  /** Whether a refusal can be about this phase's question, and not a delayed one about an earlier phase's. */
  protected abstract heeds(verdict: number): boolean;

  protected mayAsk(): boolean {
    return true;
  }

  protected takeRefusal(place: number, verdict: number): boolean {
    if (!this.heeds(verdict)) return false;
    // A relay that was switched off has thousands of rounds that it never opened, which is no news.
    this.drop(place, verdictOf(verdict) === 'not-open' ? undefined : 'relay-refused', explainVerdict(verdict));
    return true;
  }

  /** Gives up on a relay for this phase, with a warning if there is a `code`. */
  protected drop(place: number, code: string | undefined, reason: string): void {
    const relay = this.nameOf(place);
    this.awaited.delete(place);
    this.refusals.set(relay, reason);
    const text = `Round ${this.round} of batch ${this.batch.keys.batch}, relay "${relay}": ${reason}.`;
    if (code) this.host.notice('warn', code, text);
  }

  protected acknowledge(place: number, type: 'sumProgress' | 'answerProgress', next: number): void {
    const { batch, checked, symbols } = this.batch.keys;
    const { round } = this;
    if (goesUnacknowledged(this.batch.keys)) return;
    // A short vector follows its heading unasked, and one reply does for both.
    if (checked && next === 1 && chunkCount(symbols) === 1 && this.awaited.has(place)) return;
    this.send(this.nameOf(place), { type, batch, round, next: this.awaited.has(place) ? next : ALL_PARTS });
  }

  private get endsAt(): number {
    return Math.min(this.limitAt, this.patience?.endsAt(this.hasQuorum, this.awaited.values()) ?? Infinity);
  }

  private get askAt(): number {
    if (!this.mayAsk()) return Infinity;
    if (this.askedAt === undefined) return -Infinity;
    return nextAskAt(this.batch.keys, this.askedAt, this.patience?.asksUntil ?? Infinity);
  }

  private awaits(relay: string): boolean {
    return this.awaited.has(this.batch.places.get(relay) ?? -1);
  }

  private nameOf(place: number): string {
    const relay = this.batch.relays[place];
    invariant(relay !== undefined, 'every place has a relay');
    return relay;
  }
}
