/** Follows the newest round of a fleet. In an aligned one, whichever of the server and the relays opens it first tells. */
export class Front {
  round = 0;
  /** How many rounds have opened, not counting those that were skipped. */
  count = 0;
  private openedAt = 0;

  /** Returns whether the round is a new one. A relay that is further ahead than the time allows was told nonsense. */
  opens(round: number, by: 'server' | 'relay', now: number, periodMs: number): boolean {
    const reach = by === 'server' ? Infinity : this.round + Math.round((now - this.openedAt) / periodMs);
    if (round <= this.round || round > reach) return false;
    [this.round, this.openedAt] = [round, now];
    this.count++;
    return true;
  }
}
