// One row of the benchmark: hushsum and a baseline timed in turn, and their ratio against a target.
import { median } from '../firmware-sim/median.js';

/** One measurement beside its baseline. `ratio` is hushsum's cost over the baseline's, unless the row is a speed-up. */
export interface Row {
  name: string;
  ratio: number;
  target: number;
  met: boolean;
  /** The figures behind the ratio, and any second condition. */
  detail: string;
}

export function atMost(name: string, ratio: number, target: number, detail: string, also = true): Row {
  return { name, ratio: Number(ratio.toPrecision(3)), target, met: ratio <= target && also, detail };
}

export function ms(value: number): string {
  return `${Number(value.toPrecision(3))} ms`;
}

export function megabytes(bytes: number): string {
  return `${Math.round(bytes / 1e6)} MB`;
}

export async function timed(work: () => unknown): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** Runs the two in turn, so that the machine's noise falls on both, and returns their medians after a warm-up. */
export async function sideBySide(
  { warmUps, runs }: { warmUps: number; runs: number },
  ours: () => Promise<number>,
  baseline: () => Promise<number>,
): Promise<[number, number]> {
  const times: [number[], number[]] = [[], []];
  for (let run = -warmUps; run < runs; run++) {
    const pair = [await ours(), await baseline()];
    if (run >= 0) times.forEach((list, side) => list.push(pair[side]!));
  }
  return [median(times[0])!, median(times[1])!];
}
