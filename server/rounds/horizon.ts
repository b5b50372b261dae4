// Invariant 2 in an aligned fleet, where relays open rounds alone. A roster is announced only at or below a horizon that
// k relays have stored, so a server that is restored from a backup can tell which rounds never had one.
import type { Host } from '../../platform/node/driver.js';
import type { MessageOf } from '../../protocol/wire/messages.js';
import type { ServerBatch } from './batches.js';
import { nextAskAt, silenceMs } from './patience.js';
import type { Send } from './phase.js';
import type { RollCall } from './roll-call.js';

const MAX_START = 0xffff_ffff;

/** What the server is waiting for relays to store. */
interface Demand {
  batch: ServerBatch;
  round: number;
  /** The horizon that was last sent. */
  told: number;
  /** Undefined while it is due at once. */
  askedAt?: number;
  asksUntil: number;
}

export class Horizon {
  /** Numbers this start of the server. A relay that has stored it refuses the rosters of earlier starts. */
  start = 0;
  /** The last round that the server has finished with, which relays need not keep. */
  settled = 0;
  /** An earlier start may have announced a roster for any of a batch's rounds up to this one. */
  private readonly inherited = new WeakMap<ServerBatch, number>();
  /** What each relay has stored under `start`. */
  private readonly stored = new Map<string, MessageOf<'horizonStored'>>();
  private covered?: { batch: ServerBatch; round: number };
  private demand?: Demand;

  constructor(
    private readonly host: Host,
    private readonly send: Send,
  ) {}

  /** Takes over from whichever starts a batch's relays have known. */
  inherit(batch: ServerBatch, rollCall: RollCall): void {
    if (this.inherited.has(batch)) return;
    this.inherited.set(batch, rollCall.horizon);
    this.renumber(Math.min(MAX_START, rollCall.start + 1));
  }

  /** Whether a roster may be announced for a round. */
  covers(batch: ServerBatch, round: number): boolean {
    if (this.covered?.batch !== batch) {
      const rounds = batch.relays.map((relay) => this.stored.get(relay)?.round ?? 0).sort((a, b) => b - a);
      this.covered = { batch, round: rounds[batch.manifest.fleet.threshold - 1] ?? 0 };
    }
    return round <= this.covered.round;
  }

  /** Whether a round with no stored roster may be given one. `unknown` while some relay has yet to speak. */
  verdictOn(batch: ServerBatch, round: number): 'free' | 'taken' | 'unknown' {
    if (round > (this.inherited.get(batch) ?? Infinity)) return 'free';
    // With the numbers used up, relays cannot tell this start's rosters from an earlier one's.
    if (this.start === MAX_START) return 'taken';
    const { relays } = batch;
    const replies = relays.flatMap((relay) => this.stored.get(relay) ?? []);
    if (replies.some(({ highestRoster }) => highestRoster >= round)) return 'taken';
    return replies.length === relays.length ? 'free' : 'unknown';
  }

  /** Tells every relay once. Their replies also show which of them are there. */
  offer(batch: ServerBatch, round: number): void {
    for (const relay of batch.relays) this.tell(relay, batch, round);
  }

  /** Tells the relays that lack this horizon, again and again, until the next call. */
  insist(wanted: { batch: ServerBatch; round: number } | undefined): void {
    const now = this.host.now();
    const { demand } = this;
    if (wanted?.batch !== demand?.batch || wanted?.round !== demand?.round) {
      // Rounds that become ready while relays are storing one horizon share the next.
      const underWay = demand && demand.batch === wanted?.batch && !this.covers(demand.batch, demand.told);
      const { askedAt, told } = underWay ? demand : { askedAt: undefined, told: 0 };
      this.demand = wanted && { ...wanted, askedAt, told, asksUntil: 0 };
      this.renew();
    } else if (demand && demand.told < demand.round && this.covers(demand.batch, demand.told)) {
      demand.askedAt = undefined;
    }
    if (!this.demand || now < this.wakeAt()) return;
    const { batch, round } = this.demand;
    for (const relay of batch.relays) if (this.lacks(relay)) this.tell(relay, batch, round);
    this.demand.told = round;
    this.demand.askedAt = now;
  }

  wakeAt(): number {
    const { demand } = this;
    if (!demand) return Infinity;
    return demand.askedAt === undefined ? -Infinity : nextAskAt(demand.batch.keys, demand.askedAt, demand.asksUntil);
  }

  connected(relay: string): void {
    if (!this.demand?.batch.places.has(relay) || !this.lacks(relay)) return;
    this.renew();
    this.tell(relay, this.demand.batch, this.demand.round);
  }

  receive(relay: string, message: MessageOf<'horizonStored'>): void {
    // A start that reached fewer than k relays announced nothing, and may have left a higher number behind.
    this.renumber(message.start);
    const known = this.stored.get(relay);
    if (message.start === this.start && message.round > (known?.round ?? -1)) {
      this.stored.set(relay, message);
      this.covered = undefined;
    }
    if (this.lacks(relay) && this.host.now() >= (this.demand?.asksUntil ?? Infinity)) this.renew();
  }

  private renumber(start: number): void {
    if (start <= this.start) return;
    this.start = start;
    this.stored.clear();
    this.covered = this.demand = undefined;
  }

  private lacks(relay: string): boolean {
    return (this.stored.get(relay)?.round ?? -1) < (this.demand?.round ?? -1);
  }

  private renew(): void {
    if (!this.demand) return;
    const { keys } = this.demand.batch;
    this.demand.asksUntil = this.host.now() + keys.deadlineMs + silenceMs(keys);
  }

  private tell(relay: string, { keys }: ServerBatch, round: number): void {
    this.send(relay, { type: 'horizon', batch: keys.batch, round, start: this.start, settled: this.settled });
  }
}
