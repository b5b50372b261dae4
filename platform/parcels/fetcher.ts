// A child's side of the transfer: asks its parents what waits, and fetches one parcel at a time.
import type { RefillKeys } from '../../protocol/parcels/documents.js';
import { ParcelRefusal, reasonCode } from '../../protocol/parcels/refusal.js';
import {
  decodeTravelling,
  encodeMessage,
  unhandled,
  type MessageOf,
  type Travelling,
} from '../../protocol/wire/messages.js';
import type { Host } from '../node/driver.js';
import type { Announced, Arrival, Depot } from './depot.js';
import { MIN_CHUNK_BYTES, Pace } from './pace.js';
import type { Shelf, Slot } from './shelf.js';

/** One connection to a parent. Delivery is not promised. */
export interface Line {
  send(message: Uint8Array): void;
}

const RETRY_MS = 2000;
const MAX_RETRY_MS = 60_000;
/** A bad parcel is fetched whole each time, so it is tried more rarely. */
const MAX_REST_MS = 3_600_000;
const TRIES_PER_CHUNK = 4;

/** A wait that doubles each time. */
export class Backoff {
  until = -Infinity;
  private waitMs = RETRY_MS;

  start(now: number, longestMs = MAX_RETRY_MS): void {
    this.until = now + Math.min(this.waitMs, longestMs);
    this.waitMs = Math.min(2 * this.waitMs, MAX_REST_MS);
  }
}

interface Parent {
  line: Line;
  /** When to ask next. Undefined once it has answered. */
  asking?: Backoff;
  offer?: MessageOf<'parcelOffer'>;
  rest: Backoff;
  pace: Pace;
}

interface Transfer extends Announced {
  parent: Parent;
  sequence: number;
  item: number;
  /** Undefined for the node's own parcel. */
  slot?: Slot;
  offset: number;
  /** When this offset was last asked for, by the length. */
  sentAt: Map<number, number>;
  /** Infinity while the disk has the last chunk. */
  retryAt: number;
  tries: number;
}

export class Fetcher {
  private readonly parents = new Map<Line, Parent>();
  /** Devices' parcels that the server lacked, or that were refused. */
  private rests = new WeakMap<Slot, Backoff>();
  private transfer?: Transfer;
  private chooseAt = Infinity;

  constructor(
    private readonly host: Host,
    private readonly own: { readonly node: string; readonly keys?: RefillKeys },
    private readonly shelf: Shelf,
    private readonly depot: Depot,
    /** A parent has shown that it does not know where this node stands. */
    private readonly prompted: () => void,
  ) {}

  /** Whether a parent has answered, and nothing that can be fetched waits. */
  get settled(): boolean {
    if (!this.own.keys) return true;
    const now = this.host.now();
    const parents = [...this.parents.values()];
    return (
      !this.transfer &&
      parents.length > 0 &&
      parents.every(({ asking, offer, rest }) => !asking && (!offer || rest.until > now))
    );
  }

  /** Whether a device's parcel is still likely to come. */
  expects(slot: Slot): boolean {
    return !this.rests.has(slot);
  }

  connected(line: Line): void {
    this.gone(line);
    this.parents.set(line, { line, asking: new Backoff(), rest: new Backoff(), pace: new Pace() });
    // The last connection may have been one that allowed only the node's own parcel.
    this.rests = new WeakMap();
  }

  gone(line: Line): void {
    this.parents.delete(line);
    if (this.transfer?.parent.line === line && this.transfer.retryAt < Infinity) this.transfer = undefined;
    this.review();
  }

  /** Tells every parent which batch the node has. */
  askAgain(): void {
    for (const parent of this.parents.values()) parent.asking = new Backoff();
  }

  /** What there is to fetch may have changed. */
  review(): void {
    this.chooseAt = this.host.now();
  }

  toParents(message: Travelling<'fromChild'>): void {
    for (const { line } of this.parents.values()) line.send(encodeMessage(message));
  }

  receive(line: Line, bytes: Uint8Array): void {
    const parent = this.parents.get(line);
    if (!parent || !this.own.keys) return;
    const message = decodeTravelling('toChild', bytes);
    switch (message?.type) {
      case 'parcelOffer':
        return this.onOffer(parent, message, this.own.keys);
      case 'parcelData':
        return this.onData(parent, message);
      case undefined:
        return this.host.notice('warn', 'malformed-message', 'Dropped a malformed message about a parcel.');
      default:
        unhandled(message);
    }
  }

  wakeAt(): number {
    if (!this.own.keys) return Infinity;
    let at = this.transfer?.retryAt ?? this.chooseAt;
    for (const { asking } of this.parents.values()) at = Math.min(at, asking?.until ?? Infinity);
    return at;
  }

  tick(): void {
    const { keys } = this.own;
    if (!keys) return;
    const now = this.host.now();
    for (const { line, asking } of this.parents.values()) {
      if (!asking || now < asking.until) continue;
      asking.start(now);
      line.send(
        encodeMessage({
          type: 'parcelAsk',
          batch: keys.batch,
          round: keys.sequence,
          receipt: Buffer.from(keys.receipt, 'hex'),
        }),
      );
    }
    if (this.transfer && now >= this.transfer.retryAt) this.retry(this.transfer);
    if (!this.transfer && now >= this.chooseAt) this.choose(keys);
  }

  private onOffer(parent: Parent, offer: MessageOf<'parcelOffer'>, keys: RefillKeys): void {
    if (offer.size > 0 && offer.round <= keys.sequence) {
      parent.asking ??= new Backoff();
      return this.prompted();
    }
    // "None" repeats the question, and one about an older batch says nothing of what follows the newest.
    if (offer.size === 0 && offer.round !== keys.sequence) return;
    parent.asking = undefined;
    parent.offer = offer.size > 0 ? offer : undefined;
    this.review();
  }

  /** The node's own parcels in order, and then its devices'. */
  private choose(keys: RefillKeys): void {
    const now = this.host.now();
    this.chooseAt = Infinity;
    const isDue = (rest?: Backoff): boolean => {
      if (rest && rest.until > now) this.chooseAt = Math.min(this.chooseAt, rest.until);
      return !rest || rest.until <= now;
    };
    const parents = [...this.parents.values()];
    for (const parent of parents) if (parent.offer && parent.offer.round <= keys.sequence) parent.offer = undefined;
    const [first] = parents
      .flatMap((parent) => (parent.offer && isDue(parent.rest) ? [{ parent, ...parent.offer }] : []))
      .sort((a, b) => a.round - b.round);
    if (first) {
      const { parent, batch, round: sequence, size } = first;
      return this.begin({ parent, batch, sequence, size, node: this.own.node, item: 0 });
    }
    const parent = parents.at(-1);
    for (const { list, children } of parent ? this.shelf.racks : []) {
      for (const [place, slot] of [...children.values()].entries()) {
        if (!parent || !slot.label || slot.state !== 'absent' || !isDue(this.rests.get(slot))) continue;
        const { batch, node, label } = slot;
        return this.begin({ parent, batch, sequence: list.sequence, size: label.size, node, item: place + 1, slot });
      }
    }
  }

  private begin(what: Omit<Transfer, 'offset' | 'sentAt' | 'retryAt' | 'tries'>): void {
    const transfer = { ...what, offset: this.depot.received(what), sentAt: new Map(), retryAt: Infinity, tries: 0 };
    this.transfer = transfer;
    if (transfer.offset < transfer.size) this.fetch(transfer);
    else this.store(transfer, new Uint8Array(0));
  }

  private fetch(transfer: Transfer): void {
    const { parent, batch, sequence, item, offset, tries, sentAt } = transfer;
    const [now, length] = [this.host.now(), parent.pace.length(tries)];
    if (tries === 0) sentAt.clear();
    sentAt.set(length, now);
    transfer.retryAt = now + RETRY_MS * 2 ** tries + parent.pace.roundTripMs;
    parent.line.send(encodeMessage({ type: 'parcelFetch', batch, round: sequence, item, offset, length }));
  }

  private retry(transfer: Transfer): void {
    if (++transfer.tries < TRIES_PER_CHUNK) return this.fetch(transfer);
    transfer.parent.pace.unanswered(transfer.tries - 1);
    // The tries were wait enough.
    this.giveUp(transfer, RETRY_MS);
  }

  private onData(parent: Parent, { batch, item, offset, bytes }: MessageOf<'parcelData'>): void {
    const { transfer } = this;
    if (transfer?.parent !== parent || transfer.retryAt === Infinity) return;
    if (batch !== transfer.batch || item !== transfer.item || offset !== transfer.offset) return;
    // The parent lacks it, or would hold the transfer up with a trickle while another parent could serve.
    if (bytes.length < Math.min(MIN_CHUNK_BYTES, transfer.size - offset)) return this.giveUp(transfer, MAX_RETRY_MS);
    const sentAt = transfer.sentAt.get(bytes.length);
    if (sentAt !== undefined) parent.pace.answered(bytes.length, this.host.now() - sentAt);
    this.store(transfer, bytes);
  }

  private store(transfer: Transfer, bytes: Uint8Array): void {
    transfer.retryAt = Infinity;
    this.depot.receive(transfer, transfer.offset, bytes, (arrival) => this.onStored(transfer, arrival));
  }

  private onStored(transfer: Transfer, arrival: Arrival): void {
    const { parent, batch, sequence, item, node } = transfer;
    if (arrival instanceof ParcelRefusal) {
      this.host.notice(
        'warn',
        'parcel-refused',
        `Refused the parcel of batch ${batch} for ${node}: ${arrival.message}.`,
      );
      parent.line.send(
        encodeMessage({ type: 'parcelRefused', batch, round: sequence, item, reason: reasonCode(arrival.reason) }),
      );
      return this.giveUp(transfer, arrival.reason === 'no-room' ? MAX_RETRY_MS : MAX_REST_MS);
    }
    if (arrival !== 'stored' && this.parents.get(parent.line) === parent)
      return this.fetch(Object.assign(transfer, { offset: arrival, tries: 0 }));
    if (arrival === 'stored' && item === 0) parent.rest = new Backoff();
    this.transfer = undefined;
    this.review();
  }

  private giveUp({ parent, slot }: Transfer, longestMs: number): void {
    this.transfer = undefined;
    const rest = slot ? (this.rests.get(slot) ?? new Backoff()) : parent.rest;
    rest.start(this.host.now(), longestMs);
    if (slot) this.rests.set(slot, rest);
    // Another parent, or another connection, gets the next turn.
    if (this.parents.get(parent.line) === parent) {
      const others = [...this.parents].filter(([line]) => line !== parent.line);
      for (const [line, other] of others) if (this.parents.delete(line)) this.parents.set(line, other);
    }
    this.review();
  }
}
