// Runs parcels' long work in short steps, between a node's inputs and behind its rounds.
import { HushsumError } from '../../scheme/error.js';
import type { Host } from '../node/driver.js';

/** Yields after each short step. After `sync` it goes on only once its writes are durable. */
export type Steps<Result = void> = Generator<'sync' | undefined, Result>;

/** About a millisecond of reading and decrypting. */
export const STEP_BYTES = 1 << 17;
/** A round's sync also covers what parcels have written, so they never leave more than this waiting. */
const SYNC_BYTES = 1 << 20;
/** Parcels wait until rounds have been silent this long, but no longer than `MAX_WAIT_MS` for each step. */
const SILENCE_MS = 20;
const MAX_WAIT_MS = 200;
/** A round is silent while its devices work, which is no sign that it is over. After this long it awaits the absent. */
const BUSY_ROUND_MS = 1500;

export function isSyncDue(offset: number, length: number): boolean {
  return Math.floor(offset / SYNC_BYTES) !== Math.floor((offset + length) / SYNC_BYTES);
}

/** When parcels may take their next step. */
export class RightOfWay {
  private silentAt = -Infinity;
  private busyUntil = -Infinity;
  private heldSince = -Infinity;

  constructor(private readonly host: Pick<Host, 'now'>) {}

  get freeAt(): number {
    return Math.min(Math.max(this.silentAt, this.busyUntil), this.heldSince + MAX_WAIT_MS);
  }

  roundBegan(): void {
    this.roundSpoke();
    this.busyUntil = this.host.now() + BUSY_ROUND_MS;
  }

  roundSpoke(): void {
    const now = this.host.now();
    if (now >= Math.max(this.silentAt, this.busyUntil)) this.heldSince = now;
    this.silentAt = now + SILENCE_MS;
  }

  roundEnded(): void {
    this.busyUntil = -Infinity;
  }

  /** Whether a step may be taken, which the caller then does. */
  take(): boolean {
    const now = this.host.now();
    if (now < this.freeAt) return false;
    this.heldSince = now;
    return true;
  }
}

export class Chores {
  private readonly ready: (() => void)[] = [];

  constructor(private readonly host: Host) {}

  get waiting(): boolean {
    return this.ready.length > 0;
  }

  /** A HushsumError ends the chore and not the node, since no round rests on what a chore writes. */
  add<Result>(steps: Steps<Result>, done: (outcome: Result | HushsumError) => void): void {
    const step = (): void => {
      let next: ReturnType<typeof steps.next>;
      try {
        next = steps.next();
      } catch (error) {
        if (!(error instanceof HushsumError)) throw error;
        return done(error);
      }
      if (next.done) done(next.value);
      else if (next.value === 'sync') this.host.whenDurable(() => this.ready.push(step));
      else this.ready.push(step);
    };
    this.ready.push(step);
  }

  step(): void {
    this.ready.shift()?.();
  }
}
