// Lets a few children at a time begin their transfers. All at once, their chunks would fill a shared radio channel, and
// a round's messages would wait behind them.

/** A turn ends sooner if the child has finished. One on a slow link of its own goes on fetching beside the next. */
const TURN_MS = 2000;
const LEAST_AT_ONCE = 2;
/** More go at once in a large cluster, so that every child has begun within 100 s. */
const MOST_TURNS = 50;

export class Turns<Child> {
  private readonly queue = new Set<Child>();
  /** When each turn ends, soonest first. */
  private readonly running = new Map<Child, number>();

  constructor(private readonly children: () => number) {}

  /** When `next` has a child. */
  get nextAt(): number {
    if (this.queue.size === 0) return Infinity;
    const [soonest = -Infinity] = this.running.values();
    return this.running.size < Math.max(LEAST_AT_ONCE, this.children() / MOST_TURNS) ? -Infinity : soonest;
  }

  join(child: Child): void {
    this.running.delete(child);
    this.queue.add(child);
  }

  leave(child: Child): void {
    this.running.delete(child);
    this.queue.delete(child);
  }

  /** Begins a turn, if there is room for one. */
  next(now: number): Child | undefined {
    const [child] = this.queue;
    if (child === undefined || now < this.nextAt) return undefined;
    for (const [other, endsAt] of this.running) if (endsAt <= now) this.running.delete(other);
    this.queue.delete(child);
    this.running.set(child, now + TURN_MS);
    return child;
  }
}
