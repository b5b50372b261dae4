// A device's decisions, with no socket, timer or file of its own.
import type { Host, Machine } from '../platform/node/driver.js';
import { UnusableKeyError } from '../platform/keys/key-file.js';
import type { Batch, Keyring } from '../platform/keys/keyring.js';
import { RunwayWarning } from '../platform/keys/runway.js';
import {
  decodeTravelling,
  encodeMessage,
  NO_BATCH,
  unhandled,
  type Message,
  type MessageOf,
} from '../protocol/wire/messages.js';
import { lastRound, type DeviceKeys } from '../protocol/batch/node-keys.js';
import { retryIntervalMs, Upload } from '../protocol/wire/upload.js';
import { explainVerdict, verdictOf } from '../protocol/wire/verdicts.js';
import { invariant } from '../scheme/error.js';
import { erasePassedPads } from './erasure.js';
import { Feed, type FeedOptions, type FeedPorts, type Ticket } from './feed.js';
import { DeviceLedger, type StoredReport } from './ledger.js';
import { maskReport } from './mask.js';
import { NextRound } from './next-round.js';
import { noRound, Offer, type Contribution, type Submission } from './offer.js';
import type { SensorMessage } from './readings/readings.js';
import { skipped, type Receipt } from './receipt.js';

export type { Receipt };

export interface DevicePorts extends FeedPorts {
  /** To the relay that this batch names. Delivery is not promised. */
  send(batch: string, message: Uint8Array): void;
  /** Once per round, when it opens and no reading is waiting. */
  wanted(round: number): void;
  /** A report for this round is about to be stored. */
  masking?(round: number): void;
  /** A finished batch has left the keyring. */
  keysChanged(): void;
}

interface OpenRound {
  round: number;
  batch: Batch<DeviceKeys>;
  closesAt: number;
  /** False until the input that came with the announcement is handled, since it may hold a later one. */
  begun: boolean;
  /** When to look again whether a report can be made. */
  lookAt: number;
  /** Merged values wait until then at most for a verdict on the last amounts, or for the rest of a burst. */
  waitsUntil?: number;
  passed: boolean;
}

/** Who waits to hear what became of a report. */
type Sender = Pick<Submission, 'settled' | 'askNext'>;

interface Delivery extends Partial<Sender> {
  batch: string;
  round: number;
  upload: Upload;
  /** False until the report and the erasure of its pad are durable. */
  released: boolean;
  givesUpAt: number;
}

/** How many retry intervals new amounts wait for the verdict on the last ones, which may give those back. */
const RETRIES_FOR_A_VERDICT = 4;

/** A device: puts one value into each round, once, and sends it until the relay gives a verdict. */
export class DeviceMachine implements Machine {
  private readonly ledger: DeviceLedger;
  private readonly runway: RunwayWarning;
  private readonly next: NextRound;
  private readonly offer: Offer;
  private readonly feed: Feed;
  private open?: OpenRound;
  private delivery?: Delivery;

  constructor(
    private readonly host: Host,
    private readonly keyring: Keyring<'device'>,
    private readonly ports: DevicePorts,
    options: FeedOptions = {},
  ) {
    this.ledger = new DeviceLedger(host.disk);
    this.runway = new RunwayWarning(host, keyring);
    this.next = new NextRound((batch, message) => ports.send(batch, message));
    this.offer = new Offer(host);
    this.feed = new Feed(host, keyring, this.ledger, ports, options);
    const { unconfirmed, unsettled } = this.ledger.history;
    // The last run may have ended between storing a report and erasing its pad.
    for (const round of unconfirmed) keyring.erase(round, round);
    if (unsettled) this.deliver(unsettled, keyring.newest.deadlineMs);
  }

  get sensorQuiet(): boolean {
    return this.feed.sensorQuiet;
  }

  get roundsLeft(): number {
    return this.keyring.roundsAfter(this.ledger.history.position);
  }

  /** Offers a whole reading, in place of any that still waits. One that does not fit the channels is skipped. */
  submit(reading: SensorMessage, submission: Submission): void {
    const { round, settled } = submission;
    if (round !== undefined && this.openRound()?.round !== round) {
      return settled(skipped('round-closed', `round ${round} closed before the reading was ready`));
    }
    if (!this.offer.make(reading, submission, this.likelyKeys())) return this.pass(round);
    this.report();
    this.askNext();
  }

  /** Merges a sensor's message with the others. Each round then gets what the channels' `take` and `hold` ask for. */
  observe(message: SensorMessage): Ticket {
    const ticket = this.feed.add(message, this.likelyKeys());
    this.report();
    this.askNext();
    return ticket;
  }

  /** No more messages will come, so those that wait need not wait for others. */
  endMessages(): void {
    this.feed.end(this.likelyKeys());
    this.report();
  }

  /** Tells the relay not to wait for this device in `round`. */
  pass(round: number | undefined): void {
    const open = this.openRound();
    if (!open || open.round !== round) return;
    open.passed = true;
    const { batch } = open.batch.keys;
    this.ports.send(batch, encodeMessage({ type: 'pass', batch, round }));
  }

  /** `ageMs` is how long the message may have lain unread, if the process was stalled. */
  receive(bytes: Uint8Array, ageMs = 0): void {
    const message = decodeTravelling('toDevice', bytes);
    switch (message?.type) {
      case 'open':
        // That round may be over. If it is not, the relay says so again.
        return ageMs > message.remainingMs ? undefined : this.onOpen(message);
      case 'verdict':
        return message.batch === NO_BATCH ? this.next.notUnderstood() : this.onVerdict(message);
      case 'reportProgress':
        return this.deliveryOf(message)?.upload.acknowledge(message.next, this.host.now());
      case 'next':
        return this.next.answered(message, this.host.now() - ageMs);
      case undefined:
        return this.host.notice('warn', 'malformed-message', 'Dropped a malformed message from the relay.');
      default:
        unhandled(message);
    }
  }

  /** The link to the relay is up again. */
  connected(): void {
    this.next.reconnected();
    this.askNext();
    if (this.delivery?.released) this.delivery.upload.resume(this.host.now());
  }

  wakeAt(): number {
    const { open, delivery } = this;
    const sending = delivery ? Math.min(delivery.givesUpAt, delivery.upload.retryAt) : Infinity;
    return Math.min(open?.lookAt ?? Infinity, this.offer.staleAt, this.feed.wakeAt, sending);
  }

  tick(): void {
    const { open, feed } = this;
    const now = this.host.now();
    // A reading that may not wait at all still gets the round that was open when it came.
    if (open && now >= open.lookAt) this.look(open);
    this.dropStale();
    feed.tick();
    if (this.delivery && now >= this.delivery.givesUpAt) this.giveUp('no verdict came from the relay');
    if (this.delivery?.upload.tick(now)) this.host.count('retry');
  }

  /** Settles what is outstanding and closes the journal. A stored report is sent again after the next start. */
  close(): void {
    for (const waiting of [this.offer, this.feed]) waiting.withdraw(skipped('stopped', 'the agent stopped'));
    this.giveUp('the agent stopped before the verdict came', 'stopped');
    try {
      this.feed.close();
    } finally {
      this.ledger.close();
    }
  }

  private openRound(): OpenRound | undefined {
    return this.open && this.host.now() < this.open.closesAt ? this.open : undefined;
  }

  /** The batches that the next report may use, oldest first. A device that slept cannot know how far the fleet has come. */
  private likelyKeys(): DeviceKeys[] {
    const open = this.openRound();
    if (open?.begun) return [open.batch.keys];
    const round = this.ledger.history.position + 1;
    const first = this.keyring.forRound(round)?.keys.sequence ?? 0;
    const ahead = this.keyring.batches.filter(({ keys }) => keys.sequence >= first && lastRound(keys) >= round);
    return ahead.length > 0 ? ahead.map(({ keys }) => keys) : [this.keyring.newest];
  }

  private askNext(): void {
    if (!this.delivery?.askNext && !this.offer.asksNext && !this.feed.asksNext) return;
    const keys = this.likelyKeys().find(({ periodMs }) => periodMs !== null);
    if (keys) this.next.ask(keys.batch, this.ledger.history.position, this.host.now());
  }

  private onOpen({ batch: id, round, remainingMs }: MessageOf<'open'>): void {
    const { history } = this.ledger;
    // A delayed announcement of an older round must not displace the current one.
    if (round < Math.max(this.openRound()?.round ?? 0, this.delivery?.round ?? 0)) return;
    if (history.spent.has(round)) {
      // Invariant 1: the stored bytes or nothing.
      if (!this.delivery && history.unsettled?.round === round) this.deliver(history.unsettled, remainingMs);
      return;
    }
    if (this.openRound()?.round === round) return this.open?.passed ? this.pass(round) : undefined;
    const batch = this.keyring.forRound(round);
    if (batch?.keys.batch !== id) {
      const held = batch ? `holds that round in batch ${batch.keys.batch}` : 'has no pad for it';
      const text = `Sitting out round ${round} of batch ${id}: this device ${held}. Install the fleet's current batch with "hushsum keys add".`;
      return this.host.notice('warn', 'wrong-batch', text);
    }
    const now = this.host.now();
    const closesAt = now + Math.min(remainingMs, batch.keys.deadlineMs);
    this.open = { round, batch, closesAt, begun: false, lookAt: now, passed: false };
    this.dropStale();
  }

  private look(open: OpenRound): void {
    open.lookAt = Infinity;
    if (open.begun || open !== this.openRound()) return this.report();
    open.begun = true;
    const { unsettled } = this.ledger.history;
    if (unsettled && unsettled.round === this.feed.unsettledRound) {
      if (!this.delivery) this.deliver(unsettled, open.closesAt - this.host.now());
      else if (this.delivery.released) this.delivery.upload.resume(this.host.now());
    }
    this.report();
    if (this.open === open) this.ledger.markAnnounced(open.round);
    this.erasePassedPads(this.ledger.history.floor);
    if (this.open === open && !open.passed) this.ports.wanted(open.round);
  }

  private report(): void {
    const open = this.openRound();
    const contribution = open?.begun ? (this.offer.take(open.batch.keys) ?? this.takeMerged(open)) : undefined;
    if (!open || !contribution) return;
    const { round, batch } = open;
    const { input, amounts, settled } = contribution;
    invariant(batch.pads, 'a device has pads in every batch');
    let report: StoredReport;
    try {
      report = { batch: batch.keys.batch, round, messages: maskReport(batch.keys, batch.pads, round, input) };
    } catch (error) {
      if (!(error instanceof UnusableKeyError)) throw error;
      this.host.notice('error', 'unusable-keys', `Sitting out round ${round}. ${error.message}`);
      this.feed.settle(round, 'unused');
      settled(skipped('unusable-keys', error.message));
      return this.pass(round);
    }
    this.open = undefined;
    // A report that is overtaken before its release is never sent, and the journal may now forget it.
    if (this.delivery?.released === false) this.keyring.erase(this.delivery.round, this.delivery.round);
    this.giveUp('a later round opened before the verdict came');
    this.ports.masking?.(round);
    this.ledger.storeReport(report, amounts);
    this.deliver(report, open.closesAt - this.host.now(), contribution);
    this.askNext();
    this.runway.check(round);
  }

  private takeMerged(open: OpenRound): Contribution | undefined {
    const { keys } = open.batch;
    const now = this.host.now();
    const readyAt = this.feed.readyAt(open.round, keys);
    if (readyAt === Infinity || open.passed) return undefined;
    open.waitsUntil ??= now + Math.min((open.closesAt - now) / 2, RETRIES_FOR_A_VERDICT * retryIntervalMs(keys));
    const awaitsVerdict = this.delivery && this.delivery.round === this.feed.unsettledRound;
    const takeAt = Math.min(open.waitsUntil, awaitsVerdict ? Infinity : readyAt);
    if (now >= takeAt) return this.feed.take(open.round, keys);
    open.lookAt = takeAt;
    return undefined;
  }

  /** Invariant 1: the message is durable, then the pad is durably overwritten, and only then does anything leave. */
  private deliver({ batch, round, messages }: StoredReport, remainingMs: number, sender: Partial<Sender> = {}): void {
    const keys = this.keyring.byId(batch)?.keys ?? this.keyring.newest;
    const upload = new Upload(messages.length, retryIntervalMs(keys), (part) => {
      invariant(messages[part], 'only stored chunks are sent');
      // Once its batch has gone, the relay may be another, which must not see a second cluster's report.
      if (this.keyring.byId(batch)) this.ports.send(batch, messages[part]);
    });
    const givesUpAt = this.host.now() + Math.min(remainingMs, keys.deadlineMs) + keys.graceMs;
    const { settled, askNext } = sender;
    const delivery: Delivery = { batch, round, upload, released: false, givesUpAt, settled, askNext };
    this.delivery = delivery;
    this.host.whenDurable(() => {
      this.keyring.erase(round, round);
      this.host.whenDurable(() => {
        delivery.released = true;
        if (this.delivery === delivery) upload.resume(this.host.now());
      });
    });
  }

  /** The report on its way that a reply is about, if it is about one. */
  private deliveryOf({ batch, round }: Message): Delivery | undefined {
    const { delivery } = this;
    return delivery?.released && delivery.round === round && delivery.batch === batch ? delivery : undefined;
  }

  private onVerdict(message: MessageOf<'verdict'>): void {
    if (!this.deliveryOf(message)) return;
    const { round } = message;
    const code = verdictOf(message.verdict) ?? 'unknown-verdict';
    // Only `late` promises that the report is in no sum.
    this.feed.settle(round, code === 'late' ? 'unused' : 'counted');
    this.ledger.settle(round, code === 'accepted');
    const reason = explainVerdict(message.verdict);
    if (code === 'accepted') this.endDelivery({ status: code });
    else this.endDelivery({ status: code === 'late' ? code : 'refused', code, reason });
    this.ledger.compact();
    if (code === 'accepted') this.erasePassedPads(round);
    this.report();
  }

  private erasePassedPads(reached: number): void {
    if (!erasePassedPads(this.host, this.keyring, this.ledger, reached)) return;
    if (this.open && !this.keyring.batches.includes(this.open.batch)) this.open = undefined;
    this.ports.keysChanged();
  }

  private dropStale(): void {
    const { offer, feed } = this;
    const now = this.host.now();
    const told = (receipt: Receipt, asked: boolean): Receipt => (asked ? this.next.addTo(receipt, now) : receipt);
    if (now >= offer.staleAt) offer.withdraw(told(noRound(this.roundsLeft), offer.asksNext));
    if (now >= feed.staleAt) {
      feed.withdraw(told(feed.incomplete(this.likelyKeys()) ?? noRound(this.roundsLeft), feed.asksNext));
    }
  }

  private giveUp(reason: string, code: Receipt['code'] = 'no-verdict'): void {
    this.endDelivery({ status: 'unconfirmed', code, reason });
  }

  private endDelivery({ status, ...why }: Omit<Receipt, 'round'>): void {
    const { delivery } = this;
    if (!delivery) return;
    this.delivery = undefined;
    this.host.count(`report-${status}`);
    const receipt = { status, round: delivery.round, ...why };
    delivery.settled?.(delivery.askNext ? this.next.addTo(receipt, this.host.now()) : receipt);
  }
}
