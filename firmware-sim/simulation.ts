// What a simulation is asked to do and what it gives back, on either kind of network.
import type { Reading } from '../protocol/channels/index.js';
import type { Fleet } from '../protocol/fleet/fleet.js';
import type { RoundResult } from '../protocol/results/result.js';
import type { Conditions } from './conditions.js';
import type { Finding } from './checkers/checker.js';
import type { Slot } from './slots.js';
import type { Summary } from './tally.js';

/** What to simulate, under virtual time or on real sockets. */
export interface Simulation {
  fleet: Fleet;
  /** How many results to wait for. */
  rounds: number;
  seed: number;
  conditions: Conditions;
  signal?: AbortSignal;
  onResult?: (result: RoundResult) => void;
  /** Hears what each sensor read, by channel name. */
  onReading?: (device: string, round: number, values: Reading) => void;
}

export interface Outcome {
  summary: Summary;
  /** The first of the wrong sums and violations that the summary counts. */
  findings: Finding[];
  timeline: Slot[];
}

/** For a fleet whose rounds open on request, which the simulator must then open itself. */
const DEFAULT_PERIOD_MS = 60_000;
/** A run ends early when this many rounds' time, beyond any scripted outage, brings no result. */
const PATIENCE_ROUNDS = 20;

export function withPeriod(fleet: Fleet): Fleet {
  return { ...fleet, periodMs: fleet.periodMs ?? Math.max(DEFAULT_PERIOD_MS, fleet.deadlineMs + fleet.graceMs) };
}

/** The longest that a round can take from one opening to the next, when no node restarts. */
export function longestRoundMs({ periodMs, deadlineMs, graceMs }: Fleet): number {
  return Math.max(periodMs ?? 0, 2 * (deadlineMs + graceMs));
}

/** How long to wait for the next result. */
export function patienceMs(fleet: Fleet, { script, downtimeMs, refills = [] }: Conditions): number {
  const roundMs = Math.max(longestRoundMs(fleet), ...refills.map((refill) => longestRoundMs(refill.fleet)));
  const scripted = script.map((event) => {
    if (!('lasts' in event)) return 0;
    return event.afterMs + ('ms' in event.lasts ? event.lasts.ms : (event.lasts.to - event.from + 1) * roundMs);
  });
  return PATIENCE_ROUNDS * (roundMs + downtimeMs[1]) + Math.max(0, ...scripted);
}
