/** From and to, both included. */
export type RoundRange = readonly [number, number];

/** A set of round numbers, kept as sorted ranges so that a year of rounds takes a few bytes. */
export class RoundSet {
  private sorted: RoundRange[] = [];

  get ranges(): readonly RoundRange[] {
    return this.sorted;
  }

  /** 0 when empty. */
  get highest(): number {
    return this.sorted.at(-1)?.[1] ?? 0;
  }

  has(round: number): boolean {
    return this.sorted.some(([from, to]) => from <= round && round <= to);
  }

  add(from: number, to: number = from): void {
    const below = this.sorted.filter((range) => range[1] < from - 1);
    const above = this.sorted.filter((range) => range[0] > to + 1);
    const touched = this.sorted.slice(below.length, this.sorted.length - above.length);
    const merged = [Math.min(from, touched[0]?.[0] ?? from), Math.max(to, touched.at(-1)?.[1] ?? to)] as const;
    this.sorted = [...below, merged, ...above];
  }

  delete(from: number, to: number = from): void {
    this.sorted = this.sorted.flatMap((range): RoundRange[] => {
      if (range[1] < from || range[0] > to) return [range];
      const rests: RoundRange[] = [
        [range[0], from - 1],
        [to + 1, range[1]],
      ];
      return rests.filter(([first, last]) => first <= last);
    });
  }

  /** The part of the set that lies from `from` to `to`. */
  within(from: number, to: number): RoundRange[] {
    return this.sorted
      .filter((range) => range[1] >= from && range[0] <= to)
      .map((range) => [Math.max(from, range[0]), Math.min(to, range[1])]);
  }

  /** The rounds from 1 up to, but not including, `limit` that are not in the set. */
  gapsBelow(limit: number): RoundRange[] {
    const gaps: RoundRange[] = [];
    let next = 1;
    for (const [from, to] of [...this.sorted, [limit, Infinity] as const]) {
      if (next < Math.min(from, limit)) gaps.push([next, Math.min(from, limit) - 1]);
      next = to + 1;
    }
    return gaps;
  }
}
