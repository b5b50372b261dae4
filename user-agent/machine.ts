import type { Host, Machine } from '../platform/node/driver.js';
import { UnusableKeyError } from '../platform/keys/key-file.js';
import type { Batch, Keyring } from '../platform/keys/keyring.js';
import { REFILL_ADVICE, RunwayWarning } from '../platform/keys/runway.js';
import type { Reading } from '../protocol/channels/index.js';
import { encodeReading } from '../protocol/channels/layout.js';
import { decodeTravelling, encodeMessage, unhandled, type Message, type MessageOf } from '../protocol/wire/messages.js';
import type { DeviceKeys } from '../protocol/batch/node-keys.js';
import { retryIntervalMs, Upload } from '../protocol/wire/upload.js';
import { explainVerdict, verdictOf } from '../protocol/wire/verdicts.js';
import { HushsumError } from '../scheme/error.js';
import { DeviceLedger, type StoredReport } from './ledger.js';
import { maskReport } from './mask.js';

/** What became of a reading. */
export interface Receipt {
  /**
   * `accepted`: the relay has stored the report and it is in the cluster's sum. `late` and `refused`: it is not.
   * `unconfirmed`: it was masked, but no verdict came. `skipped`: it was never masked or sent.
   */
  status: 'accepted' | 'late' | 'refused' | 'unconfirmed' | 'skipped';
  /** Null when the reading entered no round. */
  round: number | null;
  reason?: string;
}

export interface DevicePorts {
  /** To the relay that this batch names. Delivery is not promised. */
  send(batch: string, message: Uint8Array): void;
  /** Once per round, when it opens and no reading is waiting. */
  wanted(round: number): void;
  /** A finished batch has left the keyring. */
  keysChanged(): void;
}

export interface Submission {
  /** How long the reading may wait for a round. By default one period and one deadline. */
  maxAgeMs?: number;
  /** Use the reading in this round or not at all. */
  round?: number;
  settled: (receipt: Receipt) => void;
}

interface OpenRound {
  round: number;
  batch: Batch<DeviceKeys>;
  closesAt: number;
  passed: boolean;
}

interface WaitingReading {
  reading: Reading;
  /** The reading as symbols of `batch`. */
  input: Uint32Array;
  batch: string;
  staleAt: number;
  settled: Submission['settled'];
}

interface Delivery {
  batch: string;
  round: number;
  upload: Upload;
  /** False until the report and the erasure of its pad are durable. */
  released: boolean;
  givesUpAt: number;
  settled?: Submission['settled'];
}

/** A device: puts its newest fresh reading into each round, once, and sends it until the relay gives a verdict. */
export class DeviceMachine implements Machine {
  private readonly ledger: DeviceLedger;
  private readonly runway: RunwayWarning;
  private open?: OpenRound;
  private waiting?: WaitingReading;
  private delivery?: Delivery;
  /** Only one reading waits at a time, so each is encoded into the same array. */
  private symbols?: Uint32Array;

  constructor(
    private readonly host: Host,
    private readonly keyring: Keyring<'device'>,
    private readonly ports: DevicePorts,
  ) {
    this.ledger = new DeviceLedger(host.disk);
    this.runway = new RunwayWarning(host, keyring);
    const { unconfirmed, unsettled } = this.ledger.history;
    // The last run may have ended between storing a report and erasing its pad.
    for (const round of unconfirmed) keyring.erase(round, round);
    if (unsettled) this.deliver(unsettled, keyring.newest.deadlineMs);
  }

  get roundsLeft(): number {
    return this.keyring.roundsAfter(this.ledger.history.position);
  }

  /** Offers a reading, in place of any that still waits. One that does not fit the channels is skipped. */
  submit(reading: Reading, submission: Submission): void {
    const { round, maxAgeMs, settled } = submission;
    if (round !== undefined && this.openRound()?.round !== round) {
      return settled({ status: 'skipped', round: null, reason: `round ${round} closed before the reading was ready` });
    }
    this.skipWaiting('a newer reading replaced it');
    const keys = this.expectedKeys();
    const input = this.encode(keys, reading, settled);
    if (!input) return this.pass(round);
    const staleAt = this.host.now() + (maxAgeMs ?? (keys.periodMs ?? Infinity) + keys.deadlineMs);
    this.waiting = { reading, input, batch: keys.batch, staleAt, settled };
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

  receive(bytes: Uint8Array): void {
    const message = decodeTravelling('toDevice', bytes);
    switch (message?.type) {
      case 'open':
        return this.onOpen(message);
      case 'verdict':
        return this.onVerdict(message);
      case 'reportProgress':
        return this.deliveryOf(message)?.upload.acknowledge(message.next, this.host.now());
      case 'next':
        return;
      case undefined:
        return this.host.notice('warn', 'malformed-message', 'Dropped a malformed message from the relay.');
      default:
        unhandled(message);
    }
  }

  /** The link to the relay is up again. */
  connected(): void {
    if (this.delivery?.released) this.delivery.upload.resume(this.host.now());
  }

  wakeAt(): number {
    const { waiting, delivery } = this;
    return Math.min(
      waiting?.staleAt ?? Infinity,
      delivery?.givesUpAt ?? Infinity,
      delivery?.upload.retryAt ?? Infinity,
    );
  }

  tick(): void {
    const now = this.host.now();
    this.dropStaleReading();
    if (this.delivery && now >= this.delivery.givesUpAt)
      this.endDelivery('unconfirmed', 'no verdict came from the relay');
    if (this.delivery?.upload.tick(now)) this.host.count('retry');
  }

  /** Settles what is outstanding and closes the journal. A stored report is sent again after the next start. */
  close(): void {
    this.skipWaiting('the agent stopped');
    this.endDelivery('unconfirmed', 'the agent stopped before the verdict came');
    this.ledger.close();
  }

  private openRound(): OpenRound | undefined {
    return this.open && this.host.now() < this.open.closesAt ? this.open : undefined;
  }

  /** The batch that the next report will most likely use. */
  private expectedKeys(): DeviceKeys {
    const batch = this.openRound()?.batch ?? this.keyring.forRound(this.ledger.history.position + 1);
    return batch?.keys ?? this.keyring.newest;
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
    const closesAt = this.host.now() + Math.min(remainingMs, batch.keys.deadlineMs);
    this.open = { round, batch, closesAt, passed: false };
    this.dropStaleReading();
    if (this.waiting) this.report();
    else this.ports.wanted(round);
  }

  private report(): void {
    const { waiting } = this;
    const open = this.openRound();
    if (!open || !waiting) return;
    const { round, batch } = open;
    const { settled } = waiting;
    this.waiting = undefined;
    const input =
      waiting.batch === batch.keys.batch ? waiting.input : this.encode(batch.keys, waiting.reading, settled);
    if (!input) return;
    let report: StoredReport;
    try {
      report = { batch: batch.keys.batch, round, messages: maskReport(batch.keys, batch.pads!, round, input) };
    } catch (error) {
      if (!(error instanceof UnusableKeyError)) throw error;
      this.host.notice('error', 'unusable-keys', `Sitting out round ${round}. ${error.message}`);
      settled({ status: 'skipped', round: null, reason: error.message });
      return this.pass(round);
    }
    this.open = undefined;
    // A report that is overtaken before its release is never sent, and the journal may now forget it.
    if (this.delivery?.released === false) this.keyring.erase(this.delivery.round, this.delivery.round);
    this.endDelivery('unconfirmed', 'a later round opened before the verdict came');
    this.ledger.storeReport(report);
    this.deliver(report, open.closesAt - this.host.now(), settled);
    this.runway.check(round);
  }

  /** Invariant 1: the message is durable, then the pad is durably overwritten, and only then does anything leave. */
  private deliver({ batch, round, messages }: StoredReport, remainingMs: number, settled?: Delivery['settled']): void {
    const keys = this.keyring.byId(batch)?.keys ?? this.keyring.newest;
    const upload = new Upload(messages.length, retryIntervalMs(keys), (part) =>
      this.ports.send(batch, messages[part]!),
    );
    const givesUpAt = this.host.now() + Math.min(remainingMs, keys.deadlineMs) + keys.graceMs;
    const delivery: Delivery = { batch, round, upload, released: false, givesUpAt, settled };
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
    const { round, verdict: code } = message;
    const verdict = verdictOf(code);
    this.ledger.settle(round, verdict === 'accepted');
    if (verdict === 'accepted') this.endDelivery('accepted');
    else this.endDelivery(verdict === 'late' ? 'late' : 'refused', explainVerdict(code));
    this.ledger.compact();
    if (verdict === 'accepted') this.eraseSkippedPads(round);
  }

  private eraseSkippedPads(accepted: number): void {
    const { spent, floor } = this.ledger.history;
    for (const gap of spent.gapsBelow(floor)) {
      this.keyring.erase(...gap);
      spent.add(...gap);
      this.host.whenDurable(() => this.ledger.markSkipped(gap));
    }
    if (this.keyring.batches.length === 1) return;
    // Once a takeover has begun, a thief who holds the older pads must not get a reading masked with one.
    if (![this.keyring.retireVoided(accepted), this.keyring.retireBelow(floor)].includes(true)) return;
    if (this.open && !this.keyring.batches.includes(this.open.batch)) this.open = undefined;
    this.ports.keysChanged();
  }

  private encode(keys: DeviceKeys, reading: Reading, settled: Submission['settled']): Uint32Array | undefined {
    try {
      return (this.symbols = encodeReading(keys.layout, reading, this.symbols));
    } catch (error) {
      if (!(error instanceof HushsumError)) throw error;
      this.host.notice('warn', 'bad-reading', `Reading not used. ${error.message}`);
      settled({ status: 'skipped', round: null, reason: error.message });
      return undefined;
    }
  }

  private dropStaleReading(): void {
    if (this.waiting && this.host.now() >= this.waiting.staleAt) {
      this.skipWaiting(this.roundsLeft === 0 ? `no pads are left. ${REFILL_ADVICE}` : 'no round opened in time');
    }
  }

  private skipWaiting(reason: string): void {
    const { waiting } = this;
    this.waiting = undefined;
    waiting?.settled({ status: 'skipped', round: null, reason });
  }

  private endDelivery(status: Receipt['status'], reason?: string): void {
    const { delivery } = this;
    if (!delivery) return;
    this.delivery = undefined;
    this.host.count(`report-${status}`);
    delivery.settled?.({ status, round: delivery.round, ...(reason === undefined ? {} : { reason }) });
  }
}
