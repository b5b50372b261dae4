// How far the fleet has come. The server's own folder may be a backup, so it enters a batch only after a roll call.
import type { Host } from '../../platform/node/driver.js';
import type { Keyring } from '../../platform/keys/keyring.js';
import { serverBatch, type ServerBatch } from './batches.js';
import type { RollCall, RollCalls } from './roll-call.js';

const WAITING_NOTICE_MS = 15_000;

export class Position {
  /** The batch whose rounds may be taken up, and the roll call that allows it. */
  entered?: { batch: ServerBatch; rollCall: RollCall };
  /** From the start until a batch has been entered that the relays have not gone beyond. */
  starting = true;
  private waitingSince?: number;
  private noticeAt = Infinity;

  /** No round up to `lastRound` will be taken up again. `linkRound` is the round whose keys a roll call admits. */
  constructor(
    private readonly host: Host,
    private readonly keyring: Keyring<'server'>,
    private readonly rollCalls: RollCalls,
    public lastRound: number,
    private readonly linkRound: () => number,
  ) {}

  /** The batch of the first round above `round` that has keys. */
  batchAfter(round = this.lastRound): ServerBatch | undefined {
    const next = this.keyring.nextRound(round);
    const keys = next === undefined ? undefined : this.keyring.forRound(next)?.keys;
    return keys && serverBatch(this.host.disk, keys);
  }

  get upcoming(): ServerBatch {
    return this.batchAfter() ?? serverBatch(this.host.disk, this.keyring.newest);
  }

  /** Whether a batch has no round left to take up. */
  isBehind({ keys }: ServerBatch): boolean {
    return keys.sequence < this.upcoming.keys.sequence;
  }

  /** Whether, from `round` on, a takeover leaves fewer than k of a batch's relays a key to connect with. */
  isCutOff({ relays, manifest }: ServerBatch, round: number): boolean {
    const admitted = this.keyring.linkable(round).map((keys) => serverBatch(this.host.disk, keys));
    if (admitted.some((batch) => batch.relays === relays)) return false;
    return relays.filter((relay) => admitted.some(({ places }) => places.has(relay))).length < manifest.fleet.threshold;
  }

  /** The batches after `batch` that have rounds, and for which its relays cannot speak. */
  strangersTo(batch: ServerBatch): ServerBatch[] {
    return this.keyring.batches
      .filter(
        ({ keys }) => keys.sequence > batch.keys.sequence && this.keyring.forRound(keys.firstRound)?.keys === keys,
      )
      .map(({ keys }) => serverBatch(this.host.disk, keys))
      .filter((later) => !this.rollCalls.speaksFor(batch, later));
  }

  /** Enters the upcoming batch, and returns the roll call that let it. Undefined while that is under way. */
  enter(): RollCall | undefined {
    for (;;) {
      const batch = this.upcoming;
      const rollCall = this.rollCalls.of(batch);
      const strangers = this.strangersTo(batch);
      // The relays' word counts up to the next batch that has other relays or other link keys. Those are asked next.
      const reached = rollCall ? (batch.keys.align ? 0 : rollCall.highestRound) : this.begunAmong(strangers, batch);
      const limit = rollCall ? (strangers[0]?.keys.firstRound ?? Infinity) - 1 : Infinity;
      this.lastRound = Math.max(this.lastRound, Math.min(reached, limit));
      const beyond = rollCall ? reached > limit : reached > 0;
      if (beyond && this.upcoming !== batch) {
        this.rollCalls.forget();
        continue;
      }
      if (!rollCall) return undefined;
      if (this.starting) this.rollCalls.forget(rollCall);
      this.starting = false;
      this.entered = { batch, rollCall };
      return rollCall;
    }
  }

  wakeAt(): number {
    return this.noticeAt;
  }

  /** Says, now and then, which relays a roll call is waiting for. */
  complain(): void {
    const now = this.host.now();
    const [rollCall] = this.rollCalls.waiting.toSorted((a, b) => a.batch.keys.sequence - b.batch.keys.sequence);
    if (!rollCall) this.noticeAt = Infinity;
    else if (this.noticeAt === Infinity) this.noticeAt = now + WAITING_NOTICE_MS;
    if (!rollCall || now < this.noticeAt) return;
    this.noticeAt = now + 4 * WAITING_NOTICE_MS;
    if (rollCall.hasQuorum) return;
    const text = `Rounds start once ${rollCall.batch.manifest.fleet.threshold} relays have answered; ${rollCall.heard} have (${rollCall.shortfall()}). Run "hushsum status" on those. If they are gone for good, deal a batch without them that takes over from round ${this.lastRound + 1}.`;
    this.host.notice('warn', 'waiting-for-relays', text);
  }

  /** The roll call of the latest batch that its own relays say has begun. Asked only at the start. */
  laterRollCall(batch: ServerBatch): RollCall | undefined {
    if (!this.starting || this.rollCalls.waiting.some((call) => call.batch === batch && call.hasQuorum))
      return undefined;
    return this.strangersTo(batch)
      .map((later) => ({ later, call: this.rollCalls.of(later) }))
      .findLast(({ later, call }) => call && call.highestRound >= later.keys.firstRound)?.call;
  }

  /**
   * A backup may date from before a refill that removed the relays which the server is waiting for. Returns the round
   * before a later batch that has begun, or 0. Aligned rounds begin by themselves, so there it takes a roster to show
   * that the earlier ones are over, or a takeover that shuts their relays out, or the whole backlog.
   */
  private begunAmong(strangers: ServerBatch[], batch: ServerBatch): number {
    this.waitingSince ??= this.host.now();
    const [admitted] = this.keyring.linkable(this.linkRound());
    if (admitted && this.isCutOff(batch, this.linkRound())) return admitted.firstRound - 1;
    const call = strangers.length > 0 ? this.laterRollCall(batch) : undefined;
    if (!call) return 0;
    const { firstRound, align } = call.batch.keys;
    const waited = this.host.now() - this.waitingSince >= batch.keys.backlogMs;
    const isOver = call.horizon >= firstRound || waited || this.isCutOff(batch, firstRound);
    return !align || !batch.keys.align || isOver ? firstRound - 1 : 0;
  }
}
