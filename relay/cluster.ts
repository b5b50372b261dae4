// A relay's side toward its devices: one open round at a time, from announcement to seal.
import type { Host } from '../platform/node/driver.js';
import { UnusableKeyError } from '../platform/keys/key-file.js';
import type { Batch, Keyring } from '../platform/keys/keyring.js';
import { chunkCount, chunkOf, fitsChunk } from '../protocol/wire/chunks.js';
import {
  decodeTravelling,
  encodeMessage,
  NO_BATCH,
  unhandled,
  type Message,
  type MessageOf,
  type Travelling,
} from '../protocol/wire/messages.js';
import type { RelayKeys } from '../protocol/batch/node-keys.js';
import { retryIntervalMs } from '../protocol/wire/upload.js';
import { explainVerdict, verdictCode, type Verdict } from '../protocol/wire/verdicts.js';
import { invariant } from '../scheme/error.js';
import { addInto } from '../scheme/kernels/kernels.js';
import { reportCheck } from './report-check.js';
import type { Archive } from './store/archive.js';
import type { Intake } from './store/intake.js';
import type { RoundRecord } from './store/round-record.js';

export interface ClusterPorts {
  toDevice(name: string, message: Uint8Array): void;
  /** A device that is shut out is not waited for. */
  isShutOut(name: string, batch: string): boolean;
  /** The set is sealed, though not yet durably. */
  sealed(record: RoundRecord): void;
  /** A device has passed, or been given a verdict. */
  heard(name: string, outcome: Verdict | 'pass'): void;
  /** When the next round opens. */
  next(): MessageOf<'next'>;
}

interface Gathering {
  record: RoundRecord;
  batch: Batch<RelayKeys>;
  intake: Intake;
  closesAt: number;
  /** After a restart, until the server says that the round is still open. It may have been published long ago. */
  dormant: boolean;
  /** Infinity until the round is on disk, and while it is dormant. */
  announceAt: number;
  /** Devices that have neither reported nor passed. */
  awaited: Set<string>;
  /** Devices that have begun to send, and so need no further announcement. */
  heard: Set<string>;
  /** Devices that connected during the round. They may be awake only for their verdict, so it is not held back. */
  woken: Set<string>;
}

/**
 * While the round is open, acceptances gather this long and share one sync, which spares the SD card. Those still
 * waiting at the seal go after the relay's sum and answer, so they do not hold up the result.
 */
const MAX_VERDICT_DELAY_MS = 500;

export class Cluster {
  private gathering?: Gathering;
  private readonly places = new WeakMap<RelayKeys, Map<string, number>>();

  constructor(
    private readonly host: Host,
    private readonly keyring: Keyring<'relay'>,
    private readonly archive: Archive,
    private readonly ports: ClusterPorts,
  ) {}

  /** The round that takes reports now. */
  get open(): RoundRecord | undefined {
    return this.gathering?.record;
  }

  /** Holds a round that was open before a restart. It takes no new report until `collect` is called for it. */
  hold(record: RoundRecord): void {
    if (this.gather(record, Infinity).awaited.size === 0) this.seal();
  }

  /** The server wants a round's sum. A round that is taking reports keeps its deadline. */
  sealIfDormant(round: number): void {
    if (this.gathering?.dormant && this.open?.round === round) this.seal();
  }

  /** Takes reports for a round, those already on disk included. Any other open round is sealed first. */
  collect(record: RoundRecord, remainingMs: number): void {
    const gathering = this.gathering?.record === record ? this.gathering : this.gather(record, remainingMs);
    gathering.closesAt = Math.min(gathering.closesAt, this.host.now() + remainingMs);
    if (!gathering.dormant) return;
    gathering.dormant = false;
    this.host.whenDurable(() => (gathering === this.gathering ? this.announce(gathering) : undefined));
    if (gathering.awaited.size === 0) this.seal();
  }

  receive(name: string, bytes: Uint8Array): void {
    this.sealIfDue();
    const message = decodeTravelling('fromDevice', bytes);
    switch (message?.type) {
      case 'report':
        return this.tell(name, message, this.judge(name, message));
      case 'pass':
        this.ports.heard(name, 'pass');
        if (this.open?.round === message.round && this.open.batch === message.batch) this.stopAwaiting(name);
        return;
      case 'askNext':
        return this.send(name, this.nextFor(name));
      case undefined:
        return this.tell(name, { batch: NO_BATCH, round: 0 }, 'malformed');
      default:
        unhandled(message);
    }
  }

  /** A device has just subscribed. */
  connected(name: string): void {
    this.sealIfDue();
    const { gathering } = this;
    if (gathering?.awaited.has(name) && gathering.announceAt !== Infinity) {
      gathering.woken.add(name);
      this.ports.toDevice(name, this.announcement(gathering));
    }
  }

  wakeAt(): number {
    return this.gathering ? Math.min(this.gathering.closesAt, this.gathering.announceAt) : Infinity;
  }

  tick(): void {
    this.sealIfDue();
    if (this.gathering && this.host.now() >= this.gathering.announceAt) this.announce(this.gathering);
  }

  /** Fixes the open round's set, and stores its sum if one may be released. */
  seal(): void {
    if (!this.gathering) return;
    const { record, batch, intake } = this.gathering;
    this.gathering = undefined;
    // Without recovery a partial sum is of no use, and the proof does not cover it.
    const hasSum =
      (batch.keys.recovery || !intake.accepted.includes(0)) && this.storeSum(record, batch, intake.finish());
    record.seal(intake.accepted, hasSum);
    intake.close();
    this.archive.decided(record, 'sum');
    this.ports.sealed(record);
  }

  close(): void {
    this.gathering?.intake.close();
  }

  /** A relay that was stalled may see its input before its timer. */
  private sealIfDue(): void {
    if (this.gathering && this.host.now() >= this.gathering.closesAt) this.seal();
  }

  private gather(record: RoundRecord, remainingMs: number): Gathering {
    const batch = this.keyring.byId(record.batch);
    invariant(batch, 'a batch stays installed while it has an open round');
    this.seal();
    const intake = this.archive.intake(record, batch.keys, reportCheck(this.host, batch, record.round));
    record.fingerprints = intake.fingerprints;
    const isAwaited = (name: string, place: number): boolean =>
      !intake.accepted[place] && !intake.refused[place] && !this.ports.isShutOut(name, record.batch);
    this.gathering = {
      record,
      batch,
      intake,
      closesAt: this.host.now() + Math.min(remainingMs, batch.keys.deadlineMs),
      dormant: true,
      announceAt: Infinity,
      awaited: new Set(batch.keys.members.map(({ name }) => name).filter(isAwaited)),
      heard: new Set(),
      woken: new Set(),
    };
    return this.gathering;
  }

  /** Y = ΣX, plus the relay's own pad K where there is recovery. */
  private storeSum(record: RoundRecord, { keys, pads }: Batch<RelayKeys>, total: Uint32Array): boolean {
    try {
      for (let chunk = 0; chunk < chunkCount(keys.symbols); chunk++) {
        const symbols = chunkOf(total, chunk);
        pads?.read(record.round, chunk, (pad) => addInto(symbols, pad, keys.prime));
        record.storeChunk('sum', chunk, symbols);
      }
      return true;
    } catch (error) {
      if (!(error instanceof UnusableKeyError)) throw error;
      this.host.notice('error', 'unusable-keys', `No sum for round ${record.round}. ${error.message}`);
      return false;
    }
  }

  /** The verdict on a chunk, or the next chunk wanted. Undefined where the device has to try again. */
  private judge(name: string, { batch, round, chunk, symbols }: MessageOf<'report'>): Verdict | number | undefined {
    const record = this.archive.get(round);
    const keys = this.keyring.byId(batch)?.keys;
    if (!record && this.archive.isExpired(round)) return 'expired';
    if (!keys || (record && record.batch !== batch)) return 'wrong-batch';
    if (!record) return 'not-open';
    const place = this.placeOf(keys, name);
    if (place === undefined) return 'not-member';

    if (this.gathering?.record !== record) {
      if (!record.sealed?.[place]) return 'late';
      if (!fitsChunk(keys, chunk, symbols)) return 'bad-symbols';
      return record.fingerprints?.matches(place, chunk, symbols) === false ? 'different-report' : 'accepted';
    }
    const { intake, heard, dormant } = this.gathering;
    if (dormant && !intake.accepted[place] && !intake.refused[place]) return undefined;
    const outcome = intake.take(place, chunk, symbols);
    if (outcome === 'failed-check') {
      this.ports.heard(name, outcome);
      this.stopAwaiting(name);
    }
    if (outcome !== 'stored' && outcome !== 'repeated') return outcome;
    heard.add(name);
    if (!intake.accepted[place]) return intake.nextChunk(place);
    this.host.count(outcome === 'stored' ? 'report-accepted' : 'report-repeated');
    this.stopAwaiting(name);
    return 'accepted';
  }

  private tell(
    name: string,
    { batch, round }: Pick<Message, 'batch' | 'round'>,
    verdict: Verdict | number | undefined,
  ): void {
    if (verdict === undefined) return;
    if (typeof verdict === 'number') {
      // Progress promises nothing, so a vector is synced once, when it is whole.
      return this.send(name, { type: 'reportProgress', batch, round, next: verdict });
    }
    const code = verdictCode(verdict);
    if (verdict !== 'failed-check') this.ports.heard(name, verdict);
    if (verdict === 'different-report') {
      const text = `ALARM: device "${name}" sent two different reports for round ${round}; the second was dropped. Its folder may have been copied or restored, which reuses pads. Revoke it and deal it new keys.`;
      this.host.notice('error', 'different-report', text);
    } else if (verdict !== 'accepted') {
      const text = `Did not take a report from "${name}" for round ${round} of batch ${batch}: ${explainVerdict(code)}.`;
      this.host.notice(verdict === 'late' ? 'info' : 'warn', `report-${verdict}`, text);
    }
    // Invariant 3: no verdict leaves before what it rests on is durable.
    const send = (): void => this.send(name, { type: 'verdict', batch, round, verdict: code });
    const mayWait = verdict === 'accepted' && this.open?.round === round && !this.gathering?.woken.has(name);
    const keys = mayWait ? this.gathering?.batch.keys : undefined;
    this.host.whenDurable(send, keys && Math.min(MAX_VERDICT_DELAY_MS, retryIntervalMs(keys) / 2));
  }

  private send(name: string, message: Travelling<'toDevice'>): void {
    this.ports.toDevice(name, encodeMessage(message));
  }

  /** A round is announced only once it is on disk. A device that has woken for it must not be sent back to sleep. */
  private nextFor(name: string): Travelling<'toDevice'> {
    const { gathering } = this;
    if (gathering?.announceAt !== Infinity || !gathering.awaited.has(name)) return this.ports.next();
    gathering.woken.add(name);
    return { type: 'next', batch: gathering.record.batch, round: gathering.record.round, waitMs: 0 };
  }

  private stopAwaiting(name: string): void {
    this.gathering?.awaited.delete(name);
    if (this.gathering?.awaited.size === 0) this.seal();
  }

  private announce(gathering: Gathering): void {
    const message = this.announcement(gathering);
    for (const name of gathering.awaited) if (!gathering.heard.has(name)) this.ports.toDevice(name, message);
    gathering.announceAt = this.host.now() + 2 * retryIntervalMs(gathering.batch.keys);
  }

  private announcement({ record, closesAt }: Gathering): Uint8Array {
    const remainingMs = Math.max(0, Math.floor(closesAt - this.host.now()));
    return encodeMessage({ type: 'open', batch: record.batch, round: record.round, remainingMs });
  }

  private placeOf(keys: RelayKeys, name: string): number | undefined {
    let places = this.places.get(keys);
    if (!places) this.places.set(keys, (places = new Map(keys.members.map((member, place) => [member.name, place]))));
    return places.get(name);
  }
}
