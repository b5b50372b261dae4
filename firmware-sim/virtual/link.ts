// The network under virtual time: who listens where, and the connections that the production uplinks open.
import type { BrokerRules } from '../../platform/mqtt/broker.js';
import type { LinkSettings } from '../../platform/mqtt/link.js';
import type { Uplink } from '../../platform/mqtt/uplinks.js';
import type { Address } from '../../protocol/fleet/fleet.js';
import { formatAddress } from '../../protocol/wire/address.js';
import { MAX_OVERHEAD_BYTES } from '../../protocol/wire/messages.js';
import type { Chance } from '../chance.js';
import { ChannelLoss } from '../channel-loss.js';
import type { LinkConditions } from '../conditions.js';
import { CONNECTION_BYTES, messageBytes, PING_BYTES, type HopUsage } from '../wire-cost.js';
import type { VirtualClock } from './clock.js';

/** A node as its links see it. */
export interface LinkEnd {
  readonly name: string;
  /** Whether a link to its parent, or to a child, can be up. */
  reaches(side: 'parent' | 'child'): boolean;
  /** `child` is undefined for the parent. */
  receive(message: Uint8Array, child?: string): void;
  connected(child?: string): void;
}

export interface Network {
  clock: VirtualClock;
  chance: Chance;
  /** Loss and duplication wait for the first round, so that even a hopeless network gives result lines. */
  impaired: boolean;
  lostPackets: number;
  /** By the role at the hop's lower end. */
  usage: Record<'device' | 'relay', HopUsage>;
  /** By address. Relays on separate networks may share one, and a link key then tells them apart. */
  brokers: Map<string, Set<VirtualBroker>>;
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

/** A parent's end of its links. It admits whom the production rules admit. */
export class VirtualBroker {
  private rules?: BrokerRules;
  private addresses: string[] = [];
  private readonly sessions = new Map<string, Set<VirtualLink>>();

  constructor(
    private readonly network: Network,
    readonly node: LinkEnd,
  ) {}

  listen(addresses: Address[], rules?: BrokerRules): void {
    const { brokers } = this.network;
    for (const address of this.addresses) brokers.get(address)?.delete(this);
    this.addresses = addresses.map(formatAddress);
    for (const address of this.addresses) brokers.set(address, (brokers.get(address) ?? new Set()).add(this));
    this.rules = rules;
    this.review();
  }

  admits({ identity, psk }: LinkSettings['credentials'][number]): boolean {
    const admission = this.rules?.admissions.get(identity);
    return admission?.psk === psk && !admission.revoked && this.node.reaches('child');
  }

  sessionsOf(child: string): Set<VirtualLink> {
    return this.sessions.get(child) ?? this.sessions.set(child, new Set()).get(child)!;
  }

  send(child: string, message: Uint8Array): void {
    for (const link of this.sessions.get(child) ?? []) link.send(message, 'downward');
  }

  review(): void {
    for (const links of this.sessions.values()) for (const link of links) link.review();
  }
}

interface Session {
  broker: VirtualBroker;
  credential: LinkSettings['credentials'][number];
  upward: Direction;
  downward: Direction;
}

/** A child's connection, which keeps itself up. A packet is one protocol message, and nothing repairs its loss. */
export class VirtualLink implements Uplink {
  readonly fault = null;
  private session?: Session;
  private failures = 0;
  private closed = false;
  private quietSince = 0;
  private cancelAttempt?: () => void;

  constructor(
    private readonly network: Network,
    private readonly conditions: LinkConditions,
    private readonly usage: HopUsage,
    private readonly child: LinkEnd,
    readonly address: Address,
    private settings: LinkSettings,
  ) {}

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
      const held = this.settings.credentials.some(({ identity }) => identity === session.credential.identity);
      if (held && session.broker.admits(session.credential)) return;
      this.drop();
      this.retry();
    }
  }

  send(message: Uint8Array, way: 'upward' | 'downward'): void {
    const { session } = this;
    if (!session) return;
    const { clock } = this.network;
    const { bitsPerSecond } = this.conditions;
    if (bitsPerSecond === Infinity) return this.transmit(session, message, way);
    const direction = session[way];
    const queued = (direction.queued ??= new Set());
    const key = Buffer.from(message.subarray(0, MAX_OVERHEAD_BYTES)).toString('latin1');
    if (queued.has(key) || queued.size >= MAX_QUEUED_MESSAGES) return;
    queued.add(key);
    direction.freeAt =
      Math.max(direction.freeAt, clock.now()) + (8000 * (message.length + FRAMING_BYTES)) / bitsPerSecond;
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
      if (way === 'upward' && parent.reaches('child')) parent.receive(Buffer.from(message), child.name);
      if (way === 'downward' && child.reaches('parent')) child.receive(Buffer.from(message));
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
    this.session?.broker.sessionsOf(this.child.name).delete(this);
    this.session = undefined;
  }

  private attempt(waitMs: number): void {
    this.cancelAttempt = this.network.clock.after(waitMs + handshakeMs(this.conditions), () => {
      this.cancelAttempt = undefined;
      for (const broker of this.network.brokers.get(formatAddress(this.address)) ?? []) {
        const credential = this.settings.credentials.find((each) => broker.admits(each));
        if (credential)
          return this.establish({ broker, credential, upward: new Direction(), downward: new Direction() });
      }
      this.retry();
    });
  }

  private establish(session: Session): void {
    this.countPings();
    // The first connections are made once in a fleet's life, and would loom large in a short run.
    if (this.network.impaired) this.usage.connections += CONNECTION_BYTES;
    [this.session, this.failures] = [session, 0];
    session.broker.sessionsOf(this.child.name).add(this);
    session.broker.node.connected(this.child.name);
    if (this.session === session) this.child.connected();
  }

  private retry(): void {
    const backoffMs = Math.min(this.settings.maxBackoffMs, FIRST_BACKOFF_MS * 2 ** this.failures++);
    this.attempt(this.network.chance.between(backoffMs / 2, backoffMs + this.settings.spreadMs));
  }
}
