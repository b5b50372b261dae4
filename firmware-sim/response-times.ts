import type { Message } from '../protocol/wire/messages.js';
import { verdictOf } from '../protocol/wire/verdicts.js';

/** How long devices take, from their relay's first announcement of a round until it accepts their report. */
export class ResponseTimes {
  accepted = 0;
  late = 0;
  /** By device. `at` is undefined once it has had its verdict. */
  private readonly asked = new Map<string, { round: number; at?: number }>();
  /** By time, to two figures, so that memory does not grow with the run. */
  private readonly counts = new Map<number, number>();

  toDevice(device: string, message: Message, now: number): void {
    const asked = this.asked.get(device);
    if (message.type === 'open' && asked?.round !== message.round) {
      this.asked.set(device, { round: message.round, at: now });
    }
    if (message.type !== 'verdict' || asked?.round !== message.round || asked.at === undefined) return;
    const ms = Number((now - asked.at).toPrecision(2));
    asked.at = undefined;
    if (verdictOf(message.verdict) === 'late') this.late++;
    if (verdictOf(message.verdict) !== 'accepted') return;
    this.accepted++;
    this.counts.set(ms, (this.counts.get(ms) ?? 0) + 1);
  }

  /** The time within which this share of the accepted reports were. */
  quantile(share: number): number {
    let seen = 0;
    for (const [ms, count] of [...this.counts].sort(([a], [b]) => a - b)) {
      if ((seen += count) >= share * this.accepted) return ms;
    }
    return 0;
  }
}
