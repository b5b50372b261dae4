// Which aligned round belongs to which slot.

/** From `round` on, one round for each period, the first at `slot` (milliseconds since 1970). */
export interface Line {
  round: number;
  slot: number;
  periodMs: number;
}

export function slotOn(line: Line, round: number): number {
  return line.slot + (round - line.round) * line.periodMs;
}

/** The round whose slot has most lately come at a time. */
export function roundOn(line: Line, time: number): number {
  return line.round + Math.floor((time - line.slot) / line.periodMs);
}

/** It has one line for as long as the clock is right and the period stays the same. */
export class Timetable {
  /** In order of rounds. */
  lines: Line[] = [];

  get last(): Line | undefined {
    return this.lines.at(-1);
  }

  add(line: Line): void {
    this.lines = [...this.lines.filter(({ round }) => round < line.round), line];
  }

  /** Undefined where a restore has lost the line that the round was on. */
  slotOf(round: number, periodMs: number | null): number | undefined {
    const line = this.lines.findLast((each) => each.round <= round);
    return line?.periodMs === periodMs ? slotOn(line, round) : undefined;
  }

  /** Whether it gives a line's first round the same slot. */
  has({ round, slot, periodMs }: Line): boolean {
    return this.slotOf(round, periodMs) === slot;
  }

  forgetBelow(round: number): void {
    this.lines = this.lines.filter((_, index) => (this.lines[index + 1]?.round ?? Infinity) > round);
  }
}

/**
 * Of the relays' lines, the first that most agree with. The server's own timetable has a vote, so one relay cannot
 * move the slots under the others' stored sums.
 */
export function likeliest(lines: Line[], own: Timetable): Line | undefined {
  const origin = (line: Line): string => `${line.periodMs} ${slotOn(line, 0)}`;
  const votes = new Map<string, number>();
  for (const line of lines) votes.set(origin(line), (votes.get(origin(line)) ?? Number(own.has(line))) + 1);
  return lines.toSorted((a, b) => (votes.get(origin(b)) ?? 0) - (votes.get(origin(a)) ?? 0))[0];
}
