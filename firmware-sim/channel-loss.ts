import type { Chance } from './chance.js';
import type { LinkConditions } from './conditions.js';

/** Which packets one direction of one link loses: single ones, and all of them during a burst (Gilbert's model). */
export class ChannelLoss {
  private inBurst = false;
  private seenAt = -Infinity;

  loses({ loss, burstLoss, burstMs }: LinkConditions, now: number, chance: Chance): boolean {
    if (burstLoss > 0) {
      // A two-state Markov chain in continuous time forgets its last state at this rate, so it needs no timer.
      const memory = burstLoss < 1 ? Math.exp(-Math.abs(now - this.seenAt) / (burstMs * (1 - burstLoss))) : 0;
      this.inBurst = chance.happens(burstLoss + (Number(this.inBurst) - burstLoss) * memory);
      this.seenAt = now;
      if (this.inBurst) return true;
    }
    return chance.happens(loss);
  }
}
