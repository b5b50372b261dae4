// A slot is a period in which a sum was due. Counting slots, and not results, is what makes an outage show.
import type { RoundResult } from '../protocol/results/result.js';

export interface Slot {
  /** Since the first round opened. */
  atMs: number;
  /** `gap`: nobody opened a round in it, or the round never had a result. */
  status: RoundResult['status'] | 'gap';
  /** The share of the fleet's devices in its sum. */
  counted: number;
  /** From the slot to its result. */
  waitedMs: number;
}

export interface SlotCounts {
  total: number;
  summed: number;
  failed: number;
  gaps: number;
  /** The longest from a slot to its sum. */
  longestWaitMs: number;
}

export class Slots {
  private readonly slots: Slot[] = [];
  private readonly places = new Map<number, number>();
  private firstAt?: number;
  private periodMs = 0;
  /** How many slots there are up to the last result. */
  private settled = 0;

  get timeline(): Slot[] {
    return this.slots.slice(0, this.settled);
  }

  /** `now` is the true time, whatever the fleet's clocks say. */
  opened(round: number, now: number, periodMs: number): void {
    const { slots } = this;
    const atMs = now - (this.firstAt ??= now);
    const before = slots.at(-1)?.atMs ?? atMs;
    const blank = (at: number): Slot => ({ atMs: at, status: 'gap', counted: 0, waitedMs: 0 });
    for (let at = before + this.periodMs; atMs - at > this.periodMs / 2; at += this.periodMs) slots.push(blank(at));
    this.places.set(round, slots.push(blank(atMs)) - 1);
    this.periodMs = periodMs;
  }

  /** A restored server may publish a round again. The slot keeps its first sum. */
  published({ round, status, devices, expected }: RoundResult, now: number): void {
    const place = this.places.get(round) ?? -1;
    const slot = this.slots[place];
    if (!slot) return;
    if (status !== 'failed') this.places.delete(round);
    Object.assign(slot, { status, counted: devices / expected, waitedMs: now - (this.firstAt ?? 0) - slot.atMs });
    this.settled = Math.max(this.settled, place + 1);
  }

  counts(): SlotCounts {
    const counts = { total: this.settled, summed: 0, failed: 0, gaps: 0, longestWaitMs: 0 };
    for (const { status, waitedMs } of this.timeline) {
      counts[status === 'gap' ? 'gaps' : status === 'failed' ? 'failed' : 'summed']++;
      if (status !== 'failed') counts.longestWaitMs = Math.max(counts.longestWaitMs, Math.round(waitedMs));
    }
    return counts;
  }
}
