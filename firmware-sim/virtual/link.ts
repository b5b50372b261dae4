// The connections that the production uplinks open under virtual time.
import type { Admission } from '../../platform/mqtt/broker.js';
import type { LinkFault } from '../../platform/mqtt/link-fault.js';
import type { LinkEvents, LinkSettings } from '../../platform/mqtt/link.js';
import type { Uplink } from '../../platform/mqtt/uplinks.js';
import type { Address } from '../../protocol/fleet/fleet.js';
import { isParcelMessage } from '../../protocol/parcels/traffic.js';
import { formatAddress } from '../../protocol/wire/address.js';
import { MAX_OVERHEAD_BYTES } from '../../protocol/wire/messages.js';
import type { Chance } from '../chance.js';
import { ChannelLoss } from '../channel-loss.js';
import { PROFILES, type LinkConditions } from '../conditions.js';
import { CONNECTION_BYTES, messageBytes, PING_BYTES, type HopUsage } from '../wire-cost.js';
import type { Directory, VirtualBroker } from './broker.js';
import type { VirtualClock } from './clock.js';

/** A device or relay, as its own links see it. */
export interface Child {
  reaches(side: 'parent'): boolean;
  /** Takes a message of the rounds that has outlived its link. */
  receive(message: Uint8Array): void;
  /** A message has come, and `take` hands it on once the process can run. */
  arrives(message: Uint8Array, take: () => void): void;
  enter(work: () => void): void;
  after(delayMs: number, work: () => void): void;
  /** Sends one of the courier's messages. */
  sendsParcelMessage(message: Uint8Array): void;
}

export interface Network {
  clock: VirtualClock;
  chance: Chance;
  /** Loss and duplication wait for the first round, so that even a hopeless network gives result lines. */
  impaired: boolean;
  /** When the run is over, every link becomes a good one. */
  mended?: boolean;
  lostPackets: number;
  /** By the role at the hop's lower end. */
  usage: Record<'device' | 'relay', HopUsage>;
  brokers: Directory;
}

const FIRST_BACKOFF_MS = 100;
const MAX_QUEUED_MESSAGES = 64;
/** TCP, TLS 1.2, MQTT's CONNECT and its SUBSCRIBE. */
const HANDSHAKE_ROUND_TRIPS = 5;
/** The headers that travel with a message, and so count against bandwidth. */
const FRAMING_BYTES = 120;
/** A duplicate can trail its original by this much, as when a broker delivers again. */
export const DUPLICATE_LAG_MS = 3000;

export function handshakeMs({ delayMs }: LinkConditions): number {
  return 2 * HANDSHAKE_ROUND_TRIPS * delayMs;
}

class Direction extends ChannelLoss {
  freeAt = 0;
  queued?: Set<string>;
}

interface Session {
  broker: VirtualBroker;
  caller: Admission;
  upward: Direction;
  downward: Direction;
}

/** A child's connection, which keeps itself up. A packet is one protocol message, and nothing repairs its loss. */
export class VirtualLink implements Uplink {
  fault: LinkFault | null = null;
  private session?: Session;
  private failures = 0;
  private closed = false;
  private quietSince = 0;
  private cancelAttempt?: () => void;

  constructor(
    private readonly network: Network,
    private readonly given: LinkConditions,
    private readonly usage: HopUsage,
    private readonly child: Child,
    readonly address: Address,
    private settings: LinkSettings,
    private readonly events: LinkEvents,
  ) {
    this.review();
  }

  private get conditions(): LinkConditions {
    return this.network.mended ? PROFILES.default : this.given;
  }

  get connected(): boolean {
    return this.session !== undefined;
  }

  get open(): boolean {
    return !this.closed;
  }

  update(settings: LinkSettings): void {
    this.settings = settings;
    this.review();
  }

  publish(_: string, message: Uint8Array): void {
    if (isParcelMessage(message)) this.child.sendsParcelMessage(message);
    this.send(message, 'upward');
  }

  close(): Promise<void> {
    this.closed = true;
    this.review();
    return Promise.resolve();
  }

  /** Call when either end starts, stops, sleeps, wakes, is cut off or changes its keys. */
  review(): void {
    const { session } = this;
    if (this.closed || !this.child.reaches('parent')) {
      this.cancelAttempt?.();
      this.cancelAttempt = undefined;
      this.failures = 0;
      this.drop();
    } else if (!session) {
      if (!this.cancelAttempt) this.attempt(0);
    } else {
      const held = this.settings.credentials.some(({ identity }) => identity === session.caller.identity);
      if (held && session.broker.admit(session.caller)) return;
      this.drop();
      this.retry();
    }
  }

  send(message: Uint8Array, way: 'upward' | 'downward'): void {
    const { session } = this;
    if (!session) return;
    const { clock } = this.network;
    const { bitsPerSecond } = this.conditions;
    const direction = session[way];
    const takesMs = (8000 * (message.length + FRAMING_BYTES)) / bitsPerSecond;
    // Virtual time counts whole milliseconds, and a message that takes less need not queue on an idle link.
    if (takesMs < 1 && direction.freeAt <= clock.now()) {
      direction.freeAt = clock.now() + takesMs;
      return this.transmit(session, message, way);
    }
    const queued = (direction.queued ??= new Set());
    const key = Buffer.from(message.subarray(0, MAX_OVERHEAD_BYTES)).toString('latin1');
    if (queued.has(key) || queued.size >= MAX_QUEUED_MESSAGES) return;
    queued.add(key);
    direction.freeAt = Math.max(direction.freeAt, clock.now()) + takesMs;
    clock.after(direction.freeAt - clock.now(), () => {
      queued.delete(key);
      if (this.session === session) this.transmit(session, message, way);
    });
  }

  /** A packet under way outlives the connection and its sender, as it can behind an external broker. */
  private transmit(session: Session, message: Uint8Array, way: 'upward' | 'downward'): void {
    const { network, conditions, child } = this;
    const { clock, chance, impaired } = network;
    this.countPings();
    this.usage.messages += messageBytes(message.length, this.settings.listenTo.length);
    if (impaired && session[way].loses(conditions, clock.now(), chance)) return void network.lostPackets++;
    const parent = session.broker.node;
    const arrive = (): void => {
      // Parcels keep track of connections, so their messages end with theirs.
      if (this.session !== session && isParcelMessage(message)) return;
      const copy = Buffer.from(message);
      if (way === 'upward') return parent.reaches('child') ? parent.fromChild(session.caller, copy) : undefined;
      if (!child.reaches('parent')) return;
      child.arrives(copy, () =>
        this.closed ? !isParcelMessage(copy) && child.receive(copy) : this.events.message('', copy),
      );
    };
    const delayMs = conditions.delayMs + chance.between(0, conditions.jitterMs);
    clock.after(delayMs, arrive);
    if (impaired && chance.happens(conditions.duplicate))
      clock.after(delayMs + chance.between(0, DUPLICATE_LAG_MS), arrive);
  }

  /** An idle connection pings at every keep-alive interval. */
  private countPings(): void {
    const now = this.network.clock.now();
    if (this.session)
      this.usage.pings += PING_BYTES * Math.floor((now - this.quietSince) / (1000 * this.settings.keepAliveSeconds));
    this.quietSince = now;
  }

  private drop(): void {
    this.countPings();
    const { session } = this;
    if (!session) return;
    this.session = undefined;
    session.broker.remove(this, session.caller);
    this.fail('dropped');
  }

  private attempt(waitMs: number): void {
    this.cancelAttempt = this.network.clock.after(waitMs + handshakeMs(this.conditions), () => {
      this.cancelAttempt = undefined;
      const brokers = [...(this.network.brokers.get(formatAddress(this.address)) ?? [])];
      for (const broker of brokers) {
        const caller = this.settings.credentials.map((each) => broker.admit(each)).find(Boolean);
        if (caller) return this.establish({ broker, caller, upward: new Direction(), downward: new Direction() });
      }
      const kind = brokers.some(({ node }) => node.reaches('child')) ? 'wrong-batch' : 'refused';
      if (kind !== this.fault?.kind || kind === 'wrong-batch') this.fail(kind);
      this.retry();
    });
  }

  private establish(session: Session): void {
    this.countPings();
    // The first connections are made once in a fleet's life, and would loom large in a short run.
    if (this.network.impaired) this.usage.connections += CONNECTION_BYTES;
    [this.session, this.failures] = [session, 0];
    this.fault = null;
    session.broker.add(this, session.caller);
    this.child.enter(() => this.session === session && this.events.up());
  }

  private fail(kind: LinkFault['kind']): void {
    const fault = (this.fault = { kind, text: kind });
    // A link may drop in the middle of either end's step.
    if (!this.closed) this.child.after(0, () => !this.closed && !this.session && this.events.down(fault));
  }

  private retry(): void {
    const backoffMs = Math.min(this.settings.maxBackoffMs, FIRST_BACKOFF_MS * 2 ** this.failures++);
    this.attempt(this.network.chance.between(backoffMs / 2, backoffMs + this.settings.spreadMs));
  }
}
