// Sending a vector in parts over a link that may lose them, and the waits between tries.
import type { BatchTerms } from '../batch/node-keys.js';
import { chunkCount } from './chunks.js';

const FIRST_WINDOW = 2;
/** About 1 MB in flight. */
const MAX_WINDOW = 16;
const BACKOFF = 1.25;
const MAX_BACKOFF = 4;
const MIN_ALIGNED_RETRY_MS = 250;

/** How long a sender first waits for a reply: some 25 tries fit in a deadline. */
export function retryIntervalMs({ deadlineMs }: Pick<BatchTerms, 'deadlineMs'>): number {
  return Math.min(2000, Math.max(100, deadlineMs / 25));
}

/** The same between relay and server. Aligned rounds queue behind each other, so their replies get longer. */
export function uplinkRetryMs(keys: Pick<BatchTerms, 'deadlineMs'> & { align: boolean }): number {
  return Math.max(retryIntervalMs(keys), keys.align ? MIN_ALIGNED_RETRY_MS : 0);
}

/** Whether a sum or answer is sent once for each request, with no reply. That spares catching up a quarter of its messages. */
export function goesUnacknowledged({ align, symbols }: Pick<BatchTerms, 'symbols'> & { align: boolean }): boolean {
  return align && chunkCount(symbols) === 1;
}

/** The longest that a link waits between two attempts to connect. */
export function reconnectMs({ deadlineMs }: Pick<BatchTerms, 'deadlineMs'>): number {
  return Math.min(30_000, Math.max(500, deadlineMs / 4));
}

/** How many aligned rounds can be waiting for the server: those of an outage, and of a `grace` before and after it. */
export function waitingRounds(
  keys: Pick<BatchTerms, 'periodMs' | 'deadlineMs' | 'graceMs'> & { backlogMs: number },
): number {
  const waitMs = keys.backlogMs + keys.deadlineMs + 2 * (keys.graceMs + reconnectMs(keys));
  return Math.ceil(waitMs / (keys.periodMs ?? Infinity)) + 1;
}

/**
 * Sends numbered parts until the receiver has them all. The receiver replies with the first part it lacks, so an
 * upload resumes where it stopped after a lost message, a new connection or a restart of either side.
 */
export class Upload {
  retryAt = Infinity;
  private acknowledged = 0;
  private sent = 0;
  private window = FIRST_WINDOW;
  private backoff = 1;

  constructor(
    private readonly parts: number,
    private readonly retryMs: number,
    private readonly send: (part: number) => void,
  ) {}

  get done(): boolean {
    return this.acknowledged >= this.parts;
  }

  /** Starts, or starts again from the first part that is not known to have arrived. */
  resume(now: number): void {
    this.sent = this.acknowledged;
    this.window = FIRST_WINDOW;
    this.pump(now);
  }

  acknowledge(next: number, now: number): void {
    const advanced = next > this.acknowledged;
    // It may also fall: a receiver that crashed has lost the parts it had not synced.
    this.acknowledged = next;
    if (!advanced) return;
    this.sent = Math.max(this.sent, next);
    this.window = Math.min(MAX_WINDOW, this.window + 1);
    this.backoff = 1;
    this.pump(now);
  }

  /** Returns whether it was time to try again. */
  tick(now: number): boolean {
    if (now < this.retryAt) return false;
    this.backoff = Math.min(MAX_BACKOFF, this.backoff * BACKOFF);
    this.resume(now);
    return true;
  }

  private pump(now: number): void {
    while (this.sent < Math.min(this.parts, this.acknowledged + this.window)) this.send(this.sent++);
    this.retryAt = now + this.retryMs * this.backoff;
  }
}
