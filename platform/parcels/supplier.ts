// A parent's side of the transfer: offers each child its next parcel, serves the parts it asks for, and takes receipts.
import { explainReason } from '../../protocol/parcels/refusal.js';
import { receiptDigest } from '../../protocol/parcels/secrets.js';
import { MAX_CHUNK_BYTES } from '../../protocol/parcels/traffic.js';
import { quote } from '../../protocol/text/wording.js';
import {
  decodeTravelling,
  encodeMessage,
  NO_BATCH,
  unhandled,
  type MessageOf,
  type Travelling,
} from '../../protocol/wire/messages.js';
import { HushsumError } from '../../scheme/error.js';
import type { Host } from '../node/driver.js';
import { Backoff } from './fetcher.js';
import { readPart } from './papers.js';
import { pathOf, type Shelf, type Slot } from './shelf.js';
import { Turns } from './turns.js';

/** A child, under one of its keys. */
export interface Caller {
  identity: string;
  name: string;
  /** The batch of its link key, where the broker tells. */
  batch?: string;
  fetchOnly?: boolean;
}

export interface SupplierPorts {
  send(caller: Caller, message: Uint8Array): void;
  /** Whether a parcel that is not here yet is worth waiting for, before a later one is offered. */
  expects(slot: Slot): boolean;
  /** A child says that this copy is bad. */
  suspect(slot: Slot): void;
  /** A child has proved that it has a batch. */
  taken(caller: Caller): void;
  /** A child has named its newest batch. */
  asked(): void;
  progress(relay: string, message: MessageOf<'parcelProgress'>): void;
}

/** Each answer costs the child two packets, which this keeps within the broker's allowance. */
const ANSWER_INTERVAL_MS = 30;
const RECHECK_INTERVAL_MS = 600_000;

interface Visit {
  caller: Caller;
  /** A child that has not asked is sent nothing. */
  ask?: Pick<MessageOf<'parcelAsk'>, 'batch' | 'round'> & { receiptDigest: string };
  /** The number of the newest batch whose receipt has come under this key. */
  proven: number;
  answerAt: number;
  /** The batch of the last offer. */
  offered?: string;
}

export class Supplier {
  private readonly visits = new Map<string, Visit>();
  /** One for each visit at most, served in turn. */
  private readonly fetches = new Map<Visit, MessageOf<'parcelFetch'>>();
  /** For offers that the child has not asked for. One that asks may be awake only briefly, and does not queue. */
  private readonly turns = new Turns<Visit>(() => this.visits.size);
  private readonly recheckAt = new WeakMap<Slot, number>();
  /** When to repeat the offers, in case one was lost. */
  private offering?: Backoff;
  private reviewAt = Infinity;
  /** When a fetch can next be answered. */
  serveAt = Infinity;

  constructor(
    private readonly host: Host,
    private readonly shelf: Shelf,
    private readonly ports: SupplierPorts,
  ) {}

  connected(caller: Caller): void {
    if (caller.batch !== undefined) this.confirm(caller, caller.batch);
  }

  /** A connected child that says it has a batch above this number, and that batch's number. */
  aheadOf(sequence: number): [name: string, sequence: number] | undefined {
    for (const { caller, ask } of this.visits.values())
      if (ask && ask.round > sequence) return [caller.name, ask.round];
    return undefined;
  }

  /** Makes a relay say where it stands, by offering it batch number 0. */
  prompt(caller: Caller): void {
    this.send(caller, { type: 'parcelOffer', batch: NO_BATCH, round: 0, size: 1 });
  }

  gone(identity: string): void {
    const visit = this.visits.get(identity);
    if (!visit) return;
    this.fetches.delete(visit);
    this.turns.leave(visit);
    this.visits.delete(identity);
  }

  /** What there is to offer may have changed. Parcels often come in a run, so the offers wait a moment. */
  review(): void {
    this.reviewAt = Math.min(this.reviewAt, this.host.now() + ANSWER_INTERVAL_MS);
  }

  receive(caller: Caller, bytes: Uint8Array): void {
    const message = decodeTravelling('fromChild', bytes);
    const visit = this.visits.get(caller.identity) ?? { caller, proven: 0, answerAt: -Infinity };
    this.visits.set(caller.identity, visit);
    switch (message?.type) {
      case 'parcelAsk':
        return this.onAsk(visit, message);
      case 'parcelFetch':
        this.fetches.set(visit, { ...message, length: Math.min(message.length, MAX_CHUNK_BYTES) });
        return void (this.serveAt = Math.min(this.serveAt, visit.answerAt));
      case 'parcelRefused':
        return this.onRefused(caller, message);
      case 'parcelProgress':
        return caller.fetchOnly ? undefined : this.onProgress(visit, message);
      case undefined:
        return this.host.notice(
          'warn',
          'malformed-message',
          `Dropped a message from ${quote(caller.name)} that is malformed, or that its key does not allow.`,
        );
      default:
        unhandled(message);
    }
  }

  wakeAt(): number {
    return Math.min(this.reviewAt, this.offering?.until ?? Infinity, this.turns.nextAt);
  }

  tick(): void {
    const now = this.host.now();
    if (now >= Math.min(this.reviewAt, this.offering?.until ?? Infinity)) this.reviewOffers(now);
    for (let visit; (visit = this.turns.next(now));) if (!this.offer(visit)) this.turns.leave(visit);
  }

  /** Answers the fetch that has waited longest, of those that are due. */
  serve(): void {
    const now = this.host.now();
    const [visit, fetch] = [...this.fetches].find(([{ answerAt }]) => answerAt <= now) ?? [];
    if (visit && fetch) {
      this.fetches.delete(visit);
      visit.answerAt = now + ANSWER_INTERVAL_MS;
      const { batch, round, item, offset } = fetch;
      this.send(visit.caller, {
        type: 'parcelData',
        batch,
        round,
        item,
        offset,
        bytes: this.read(visit.caller, fetch),
      });
    }
    this.serveAt = Infinity;
    for (const { answerAt } of this.fetches.keys()) this.serveAt = Math.min(this.serveAt, answerAt);
  }

  private reviewOffers(now: number): void {
    const repeating = this.offering && now >= this.offering.until ? this.offering : undefined;
    let waiting = false;
    for (const visit of this.visits.values()) {
      const offer = this.nextFor(visit);
      if (!offer) visit.offered = undefined;
      else if (offer.batch !== visit.offered) this.turns.join(visit);
      else if (repeating) this.send(visit.caller, offer);
      waiting ||= offer !== undefined;
    }
    this.reviewAt = Infinity;
    this.offering = waiting ? (repeating ?? new Backoff()) : undefined;
    this.offering?.start(now);
  }

  private onAsk(visit: Visit, ask: MessageOf<'parcelAsk'>): void {
    visit.ask = { batch: ask.batch, round: ask.round, receiptDigest: receiptDigest(ask.receipt) };
    this.ports.asked();
    this.turns.leave(visit);
    if (!this.offer(visit))
      return this.send(visit.caller, { type: 'parcelOffer', batch: ask.batch, round: ask.round, size: 0 });
    if (!this.offering) (this.offering = new Backoff()).start(this.host.now());
  }

  /** Returns whether a parcel waits. */
  private offer(visit: Visit): boolean {
    const offer = this.nextFor(visit);
    visit.offered = offer?.batch;
    if (offer) this.send(visit.caller, offer);
    return offer !== undefined;
  }

  /** The receipt is weighed each time, as its batch may reach the child first. */
  private nextFor(visit: Visit): MessageOf<'parcelOffer'> | undefined {
    const { caller, ask } = visit;
    if (!ask) return undefined;
    const listed = this.shelf.rack(ask.batch)?.children.get(caller.name)?.child.receiptDigest;
    if (listed === ask.receiptDigest) {
      visit.proven = Math.max(visit.proven, this.sequenceOf(ask.batch));
      this.confirm(caller, ask.batch);
    }
    for (const { list, children } of this.shelf.racks) {
      const slot = children.get(caller.name);
      if (!slot || list.sequence <= ask.round || slot.state === 'taken') continue;
      // A folder that is carried by hand has fresh keys, without which no later parcel opens.
      if (!slot.label || (slot.state === 'absent' && this.ports.expects(slot))) return undefined;
      if (slot.state === 'absent') continue;
      return { type: 'parcelOffer', batch: list.batch, round: list.sequence, size: slot.label.size };
    }
    return undefined;
  }

  /** A relay's word makes the server drop parcels, and until a takeover begins an older key may be in a thief's hands. */
  private onProgress(visit: Visit, message: MessageOf<'parcelProgress'>): void {
    const sequence = this.sequenceOf(message.batch);
    const { name, batch } = visit.caller;
    if (sequence > visit.proven && sequence > this.sequenceOf(batch)) return;
    // A relay whose folder was copied shares its old key with the thief. One that leaves has no other key.
    const stays = this.shelf.rack(message.batch)?.children.get(name)?.child.member;
    if (stays && this.shelf.voids(batch, message.batch)) return;
    this.ports.progress(name, message);
  }

  /** 0 for a batch that has no rack. */
  private sequenceOf(batch = NO_BATCH): number {
    return this.shelf.rack(batch)?.list.sequence ?? 0;
  }

  /** A node never goes back, so its earlier parcels go too. */
  private confirm(caller: Caller, batch: string): void {
    const sequence = this.sequenceOf(batch);
    const slots = this.shelf.racks.flatMap(
      ({ list, children }) => (list.sequence <= sequence && children.get(caller.name)) || [],
    );
    if (slots.filter((slot) => this.shelf.markTaken(slot)).length > 0) this.ports.taken(caller);
  }

  /** A child gets its own parcel. Only under a link key does a relay get its devices' too. */
  private slotFor({ name, fetchOnly }: Caller, { batch, item }: { batch: string; item: number }): Slot | undefined {
    const own = this.shelf.rack(batch)?.children.get(name);
    const slot = item === 0 ? own : fetchOnly ? undefined : own?.devices[item - 1];
    return slot?.state === 'held' ? slot : undefined;
  }

  private read(caller: Caller, fetch: MessageOf<'parcelFetch'>): Uint8Array {
    const slot = this.slotFor(caller, fetch);
    let bytes: Uint8Array = new Uint8Array(0);
    try {
      if (slot) bytes = readPart(this.host.disk, pathOf(slot, 'parcel'), fetch.offset, fetch.length);
    } catch (error) {
      if (!(error instanceof HushsumError)) throw error;
    }
    if (slot && bytes.length === 0) this.suspect(slot);
    return bytes;
  }

  private onRefused(caller: Caller, message: MessageOf<'parcelRefused'>): void {
    const slot = this.slotFor(caller, message);
    if (!slot) return;
    const text = `${quote(caller.name)} refused the parcel of batch ${slot.batch} for ${slot.node}: ${explainReason(message.reason)}.`;
    this.host.notice('warn', 'parcel-returned', text);
    this.suspect(slot);
  }

  private suspect(slot: Slot): void {
    const now = this.host.now();
    if (now < (this.recheckAt.get(slot) ?? -Infinity)) return;
    this.recheckAt.set(slot, now + RECHECK_INTERVAL_MS);
    this.ports.suspect(slot);
  }

  private send(caller: Caller, message: Travelling<'toChild'>): void {
    this.ports.send(caller, encodeMessage(message));
  }
}
