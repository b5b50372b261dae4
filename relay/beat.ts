// A relay's sense of when rounds open. In an aligned fleet it opens them by this, on its monotonic clock, so that it
// carries on when the server is away. It lives in memory: a relay that restarts cannot know how long it was off.
import type { Host } from '../platform/node/driver.js';
import type { Keyring } from '../platform/keys/keyring.js';
import type { RelayKeys } from '../protocol/batch/node-keys.js';
import { NO_BATCH, UNKNOWN_WAIT, type MessageOf } from '../protocol/wire/messages.js';

/** The next round, and how long the relay may go on from it alone. */
interface Stroke {
  round: number;
  slot: number;
  opensAt: number;
  periodMs: number;
  stopsAt: number;
}

export interface DueRound {
  batch: string;
  round: number;
  slot: number;
  remainingMs: number;
}

/** Where 1970 lies on the monotonic clock, if the stroke is right. */
function origin({ opensAt, slot }: Stroke): number {
  return opensAt - slot;
}

function onOneLine(a: Stroke, b: Stroke): boolean {
  return a.periodMs === b.periodMs && a.slot - b.slot === (a.round - b.round) * a.periodMs;
}

export class Beat {
  private stroke?: Stroke;
  /** A beat that would have set the relay back. */
  private doubted?: Stroke;
  /** In a fleet that is not aligned: when the server is likely to open its next round. */
  private expected?: { round: number; opensAt: number };

  constructor(
    private readonly host: Host,
    private readonly keyring: Keyring<'relay'>,
  ) {}

  wakeAt(): number {
    return this.stroke?.opensAt ?? Infinity;
  }

  /**
   * A beat that sat in a stalled link would make the relay take readings long after their slot. So one that sets it
   * back counts only once the beat of another round agrees with it.
   */
  hear({ round, slot, closesInMs }: MessageOf<'beat'>, periodMs: number, { deadlineMs, backlogMs }: RelayKeys): void {
    const now = this.host.now();
    const { stroke, doubted } = this;
    const heard = { round, slot, opensAt: now + closesInMs - deadlineMs, periodMs, stopsAt: now + backlogMs };
    const slackMs = deadlineMs / 4;
    const late = stroke && onOneLine(heard, stroke) && origin(heard) > origin(stroke) + slackMs;
    const seconded = doubted && doubted.round < round && Math.abs(origin(heard) - origin(doubted)) <= slackMs;
    if (late && !seconded) [this.doubted, stroke.stopsAt] = [heard, heard.stopsAt];
    else [this.stroke, this.doubted, this.expected] = [heard, undefined, undefined];
  }

  /** The server has opened a round that is not aligned. One that comes early was asked for, and moves no period. */
  expectAfter({ round, remainingMs }: MessageOf<'open'>, { periodMs, deadlineMs }: RelayKeys): void {
    const { expected } = this;
    const openedAt = this.host.now() + Math.min(remainingMs, deadlineMs) - deadlineMs;
    this.stroke = this.expected = undefined;
    if (periodMs === null || remainingMs === 0) return;
    const early = expected && expected.opensAt > openedAt + deadlineMs / 4;
    this.expected = { round: round + 1, opensAt: early ? expected.opensAt : openedAt + periodMs };
  }

  /** Moves on to the next round if it is time, and returns the one to open. Slots that were slept through are left. */
  strike(): DueRound | undefined {
    const now = this.host.now();
    const { stroke } = this;
    if (!stroke || now < stroke.opensAt) return undefined;
    const after = (rounds: number): Stroke => ({
      ...stroke,
      round: stroke.round + rounds,
      slot: stroke.slot + rounds * stroke.periodMs,
      opensAt: stroke.opensAt + rounds * stroke.periodMs,
    });
    const missed = Math.floor((now - stroke.opensAt) / stroke.periodMs);
    const due = after(missed);
    const keys = this.keysFor(due);
    this.stroke = keys && after(missed + 1);
    if (!keys && now > stroke.stopsAt) {
      const text = 'The server has not been heard for the whole backlog. No round opens until it is back.';
      this.host.notice('error', 'beat-stopped', text);
    }
    const remainingMs = due.opensAt + (keys?.deadlineMs ?? 0) - now;
    return keys && remainingMs > 0 ? { batch: keys.batch, round: due.round, slot: due.slot, remainingMs } : undefined;
  }

  /** For a device that wants to sleep until the next round. */
  next(): MessageOf<'next'> {
    const next = this.stroke ?? this.expected;
    const keys = this.stroke ? this.keysFor(this.stroke) : next && this.keyring.forRound(next.round)?.keys;
    const waitMs = Math.floor((next?.opensAt ?? 0) - this.host.now());
    // A first aligned round waits for its slot, which only the server knows.
    const known = next && keys && (this.stroke ? true : waitMs >= 0 && !keys.align && keys.periodMs !== null);
    if (!known) return { type: 'next', batch: keys?.batch ?? NO_BATCH, round: 0, waitMs: UNKNOWN_WAIT };
    return { type: 'next', batch: keys.batch, round: next.round, waitMs: Math.min(Math.max(0, waitMs), UNKNOWN_WAIT) };
  }

  /** The beat stops after `backlog`, where the keys end, and at a batch with another period. */
  private keysFor({ round, opensAt, stopsAt, periodMs }: Stroke): RelayKeys | undefined {
    const keys = this.keyring.forRound(round)?.keys;
    return keys?.align && keys.periodMs === periodMs && opensAt <= stopsAt ? keys : undefined;
  }
}
