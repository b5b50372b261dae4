import { MAX_OVERHEAD_BYTES } from '../../protocol/wire/messages.js';
import type { Chance } from '../chance.js';
import { ChannelLoss } from '../channel-loss.js';
import type { LinkConditions } from '../conditions.js';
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
}

/** As the real links have them. */
export interface Backoff {
  spreadMs: number;
  maxBackoffMs: number;
}
const FIRST_BACKOFF_MS = 100;
const MAX_QUEUED_MESSAGES = 64;

/** TCP, TLS 1.2, MQTT's CONNECT and its SUBSCRIBE. */
const HANDSHAKE_ROUND_TRIPS = 5;
/** IP, TCP, TLS and MQTT headers with a topic. They count against bandwidth only. */
const FRAMING_BYTES = 120;
/** A duplicate can trail its original by this much, as when a broker delivers again. */
const DUPLICATE_LAG_MS = 3000;

class Direction extends ChannelLoss {
  freeAt = 0;
  queued?: Set<string>;
}

/** The connection between a child and its parent. A packet is one protocol message, and nothing repairs its loss. */
export class VirtualLink {
  private up = false;
  private failures = 0;
  private cancelAttempt?: () => void;
  /** Replaced with each connection, which drops what was still queued. */
  private upward = new Direction();
  private downward = new Direction();

  constructor(
    private readonly network: Network,
    private readonly conditions: LinkConditions,
    private readonly backoff: Backoff,
    private readonly child: LinkEnd,
    private readonly parent: LinkEnd,
  ) {}

  /** Call when either end starts, stops, sleeps, wakes, or is cut off. */
  review(): void {
    if (!this.child.reaches('parent')) {
      this.cancelAttempt?.();
      this.cancelAttempt = undefined;
      this.failures = 0;
      this.drop();
    } else if (!this.up) {
      if (!this.cancelAttempt) this.attempt(0);
    } else if (!this.parent.reaches('child')) {
      this.drop();
      this.retry();
    }
  }

  send(message: Uint8Array, way: 'upward' | 'downward'): void {
    if (!this.up) return;
    const { clock } = this.network;
    const { bitsPerSecond } = this.conditions;
    if (bitsPerSecond === Infinity) return this.transmit(message, way);
    const direction = this[way];
    const queued = (direction.queued ??= new Set());
    const key = Buffer.from(message.subarray(0, MAX_OVERHEAD_BYTES)).toString('latin1');
    if (queued.has(key) || queued.size >= MAX_QUEUED_MESSAGES) return;
    queued.add(key);
    direction.freeAt =
      Math.max(direction.freeAt, clock.now()) + (8000 * (message.length + FRAMING_BYTES)) / bitsPerSecond;
    clock.after(direction.freeAt - clock.now(), () => {
      queued.delete(key);
      if (this[way] === direction) this.transmit(message, way);
    });
  }

  /** A packet under way outlives the connection and its sender, as it can behind an external broker. */
  private transmit(message: Uint8Array, way: 'upward' | 'downward'): void {
    const { network, conditions, child, parent } = this;
    const { clock, chance, impaired } = network;
    if (impaired && this[way].loses(conditions, clock.now(), chance)) return void network.lostPackets++;
    const arrive = (): void => {
      if (way === 'upward' && parent.reaches('child')) parent.receive(Buffer.from(message), child.name);
      if (way === 'downward' && child.reaches('parent')) child.receive(Buffer.from(message));
    };
    const delayMs = conditions.delayMs + chance.between(0, conditions.jitterMs);
    clock.after(delayMs, arrive);
    if (impaired && chance.happens(conditions.duplicate))
      clock.after(delayMs + chance.between(0, DUPLICATE_LAG_MS), arrive);
  }

  private drop(): void {
    if (!this.up) return;
    this.up = false;
    [this.upward, this.downward] = [new Direction(), new Direction()];
  }

  private attempt(waitMs: number): void {
    this.cancelAttempt = this.network.clock.after(waitMs + 2 * HANDSHAKE_ROUND_TRIPS * this.conditions.delayMs, () => {
      this.cancelAttempt = undefined;
      if (!this.parent.reaches('child')) return this.retry();
      [this.up, this.failures] = [true, 0];
      this.parent.connected(this.child.name);
      if (this.up) this.child.connected();
    });
  }

  private retry(): void {
    const backoffMs = Math.min(this.backoff.maxBackoffMs, FIRST_BACKOFF_MS * 2 ** this.failures++);
    this.attempt(this.network.chance.between(backoffMs / 2, backoffMs + this.backoff.spreadMs));
  }
}
