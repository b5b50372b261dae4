// Invariant 2: the server may have been restored from a backup, so before it uses a batch it asks that batch's relays
// where they stand. Whatever allowed a roster is on the disks of k relays, and any k relays include one of those.
import type { Host } from '../../platform/node/driver.js';
import type { Keyring } from '../../platform/keys/keyring.js';
import type { MessageOf } from '../../protocol/wire/messages.js';
import { reconnectMs } from '../../protocol/wire/upload.js';
import type { ServerBatch } from './batches.js';
import { Phase, type Question, type Reply, type Send } from './phase.js';

/** An aligned batch's reply, and when it came. Its round is the one that the relay opened last. */
export type Bearings = MessageOf<'bearings'> & { heardAt: number };

/** Odd, so that a start's nonces do not repeat. */
const NONCE_STEP = 0x9e37_79b9;

export class RollCall extends Phase {
  highestRound = 0;
  highestRoster = 0;
  /** The greatest that any relay has stored, in an aligned batch. */
  start = 0;
  /** When the k-th reply came. */
  quorumAt = -Infinity;
  readonly bearings: Bearings[] = [];

  /** `nonce` tells the replies from delayed ones. Once k have come, the others get `lingerMs`. */
  constructor(
    host: Host,
    batch: ServerBatch,
    send: Send,
    private readonly nonce: number,
    private readonly lingerMs: number,
  ) {
    super({ host, batch, round: 0, send });
  }

  get heardAll(): boolean {
    return this.awaited.size === 0;
  }

  /** The greatest horizon among any k replies covers every roster. Taking the k lowest leaves an absurd one out. */
  get horizon(): number {
    return this.horizons.slice(0, this.batch.manifest.fleet.threshold).at(-1) ?? 0;
  }

  /** The greatest horizon that does not rest on one relay's word. */
  get secondedHorizon(): number {
    return this.horizons.slice(-2)[0] ?? 0;
  }

  private get horizons(): number[] {
    return this.bearings.map(({ horizon }) => horizon).sort((a, b) => a - b);
  }

  /** Whether an open round with no stored roster may go on: every relay confirms that it saw none, nor a later round. */
  allowsContinuing(round: number): boolean {
    const noRoster = !this.batch.keys.recovery || this.highestRoster < round;
    return this.heardAll && noRoster && this.highestRound <= round;
  }

  protected question(): Question {
    const { batch, align } = this.batch.keys;
    return { type: align ? 'askBearings' : 'hello', batch, round: 0, nonce: this.nonce };
  }

  protected take(place: number, message: Reply): boolean {
    if (message.type !== 'standing' && message.type !== 'bearings') return false;
    if (message.nonce !== this.nonce || this.batch.keys.align !== (message.type === 'bearings')) return false;
    this.awaited.delete(place);
    this.highestRoster = Math.max(this.highestRoster, message.highestRoster);
    if (message.type === 'standing') {
      this.highestRound = Math.max(this.highestRound, message.highestRound);
    } else {
      this.highestRound = Math.max(this.highestRound, message.round);
      this.start = Math.max(this.start, message.start);
      this.bearings.push({ ...message, heardAt: this.host.now() });
    }
    if (this.heard === this.batch.manifest.fleet.threshold) {
      this.quorumAt = this.host.now();
      this.limitAt = this.quorumAt + this.lingerMs;
    }
    return true;
  }

  protected heeds(): boolean {
    return false;
  }
}

/** The roll calls of one start of the server. Batches that have the same relays share one. */
export class RollCalls {
  private pending: RollCall[] = [];
  private done: RollCall[] = [];
  private starting = true;

  constructor(
    private readonly host: Host,
    private readonly keyring: Keyring<'server'>,
    private readonly send: Send,
    private nonce: number,
  ) {}

  get waiting(): readonly RollCall[] {
    return this.pending;
  }

  /** Whether the relays of one batch can speak for another. Keys that a takeover replaces may be stolen, and cannot. */
  speaksFor(asked: ServerBatch, other: ServerBatch): boolean {
    if (asked === other) return true;
    const [early, late] = asked.keys.sequence < other.keys.sequence ? [asked, other] : [other, asked];
    const terms = ({ keys, relays, manifest }: ServerBatch): string =>
      JSON.stringify([keys.align, manifest.fleet.threshold, relays]);
    return terms(asked) === terms(other) && this.keyring.linkable(late.keys.firstRound).includes(early.keys);
  }

  /** The finished roll call that speaks for a batch. If there is none, one is under way afterwards. */
  of(batch: ServerBatch): RollCall | undefined {
    const speaks = (call: RollCall): boolean => this.speaksFor(call.batch, batch);
    const done = this.done.find(speaks);
    if (done || this.pending.some(speaks)) return done;
    this.pending.push(new RollCall(this.host, batch, this.send, this.nonce, this.lingerMs(batch)));
    this.nonce = (this.nonce + NONCE_STEP) % 2 ** 32;
    return undefined;
  }

  /** Drops every roll call but `kept`, so that whoever needs one has the relays asked afresh. */
  forget(kept?: RollCall): void {
    this.pending = [];
    this.done = kept ? [kept] : [];
    this.starting = false;
  }

  /** Stops asking for batches that no round is left to, because a takeover has replaced them. */
  dropVoid(isVoid: (batch: ServerBatch) => boolean): void {
    this.pending = this.pending.filter(({ batch }) => !isVoid(batch));
  }

  receive(relay: string, message: Reply): boolean {
    return this.pending.some((call) => call.receive(relay, message));
  }

  /** Notes the roll calls that have ended. */
  settle(): void {
    const over = this.pending.filter((call) => call.over);
    this.done.push(...over);
    this.pending = this.pending.filter((call) => !over.includes(call));
  }

  /** An aligned roll call is short, since the beat waits for it. At the start, relays first have to reconnect. */
  private lingerMs({ keys }: ServerBatch): number {
    if (keys.align) return Math.min(keys.graceMs, reconnectMs(keys), this.starting ? Infinity : keys.deadlineMs / 4);
    return this.starting ? keys.graceMs : 0;
  }
}
