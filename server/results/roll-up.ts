// Results by the hour, day or month. It reads them once, in order, and holds one window at a time.
import type { RoundResult } from '../../protocol/results/result.js';
import { ChannelTally, type RolledChannel } from './channel-tally.js';
import { zonedText, type Selection } from './selection.js';
import type { Window, Windows } from './windows.js';

/** A stretch without results gets a row for each window, unless it is longer than this many. Then it gets one. */
export const MAX_EMPTY_WINDOWS = 1000;

export interface RollUp {
  /** In ISO 8601, with the zone's offset. `end` is the first moment that is not covered. */
  start: string;
  end: string;
  /** How many rounds gave sums, and how many of those left out some device. */
  rounds: number;
  partial: number;
  /** Rounds that failed, or that the period calls for and which have no result. */
  lacking: number;
  /** On average, over the rounds that gave sums. */
  devices: number;
  channels: Record<string, RolledChannel>;
}

export interface RollUpOptions extends Selection {
  windows: Windows;
  /** For results that state no period. */
  periodMs: number | null;
  now: number;
}

/** Rounds that should have opened, and have no result: every `periodMs` from `origin`, between `from` and `to`. */
interface Hole {
  origin: number;
  periodMs: number;
  from: number;
  to: number;
}

export class WindowTally {
  private rounds = 0;
  private partial = 0;
  private lacking = 0;
  private devices = 0;
  private readonly channels = new Map<string, ChannelTally>();

  constructor(
    readonly start: number,
    public end: number,
  ) {}

  fits({ channels }: RoundResult): boolean {
    return Object.entries(channels).every(([name, channel]) => this.channels.get(name)?.fits(channel) ?? true);
  }

  add({ status, devices, channels }: RoundResult): void {
    if (status === 'failed') return void this.lacking++;
    this.rounds++;
    this.partial += Number(status === 'partial');
    this.devices += devices;
    for (const [name, channel] of Object.entries(channels)) {
      const tally = this.channels.get(name) ?? new ChannelTally(channel);
      this.channels.set(name, tally);
      tally.add(channel);
    }
  }

  lack(hole: Hole | undefined): void {
    if (!hole) return;
    const slotsBefore = (time: number): number => Math.ceil((time - hole.origin) / hole.periodMs);
    this.lacking += Math.max(
      0,
      slotsBefore(Math.min(hole.to, this.end)) - slotsBefore(Math.max(hole.from, this.start)),
    );
  }

  finish({ zone }: Selection): RollUp {
    const { rounds, partial, lacking } = this;
    return {
      start: zonedText(this.start, zone),
      end: zonedText(this.end, zone),
      rounds,
      partial,
      lacking,
      devices: rounds && this.devices / rounds,
      channels: Object.fromEntries([...this.channels].map(([name, tally]) => [name, tally.finish(rounds)])),
    };
  }
}

/** A round belongs to the window in which it opened. A window is cut in two where a channel changes its meaning. */
export async function* rollUp(results: AsyncIterable<RoundResult>, options: RollUpOptions): AsyncGenerator<RollUp> {
  const [since, until] = [options.since?.getTime(), options.until?.getTime()];
  const windowAt = (time: number): Window => {
    const [start, end] = options.windows(time);
    return [Math.max(start, since ?? start), Math.min(end, until ?? end)];
  };
  let open: WindowTally | undefined;
  /** The round with the latest time so far. After a clock went back, rounds up to it leave no holes. */
  let latest: { time: number; periodMs: number | null } | undefined;

  /** Ends the windows before `time`, and returns the one that holds it. */
  function* reach(tally: WindowTally, time: number, hole: Hole | undefined): Generator<RollUp, WindowTally> {
    for (; ; tally = new WindowTally(...following(tally.end, time))) {
      tally.lack(hole);
      if (time >= tally.start && time < tally.end) return tally;
      yield tally.finish(options);
    }
  }

  function following(end: number, time: number): Window {
    if (time < end || time <= (latest?.time ?? -Infinity)) return windowAt(time);
    const shownUntil = latest && latest.time >= end ? windowAt(latest.time)[1] : end;
    const next = windowAt(Math.min(shownUntil, time));
    return time - next[0] > MAX_EMPTY_WINDOWS * (next[1] - next[0]) ? [next[0], windowAt(time)[0]] : next;
  }

  for await (const result of results) {
    const time = Date.parse(result.time);
    const periodMs = result.periodMs ?? options.periodMs;
    // Half a period of slack, because a round that is not aligned opens a little late.
    const longer = Math.max(periodMs ?? 0, latest?.periodMs ?? 0);
    const from = latest ? latest.time + longer / 2 : -Infinity;
    // Nothing lacks from before a fleet began.
    const began = !latest && result.round === 1;
    const hole =
      periodMs && !began ? { origin: latest?.time ?? time, periodMs: longer, from, to: time - longer / 2 } : undefined;
    open ??= new WindowTally(...windowAt(began ? time : (since ?? time)));
    open = yield* reach(open, time, hole);
    if (!open.fits(result)) {
      const rest: WindowTally = new WindowTally(time, open.end);
      open.end = time;
      yield open.finish(options);
      open = rest;
    }
    open.add(result);
    if (!latest || time > latest.time) latest = { time, periodMs };
  }
  if (!open || !latest) return;

  // The future lacks nothing, and neither does the round that may be in progress.
  const { time, periodMs } = latest;
  const now = options.now > time ? options.now : Infinity;
  const hole = periodMs ? { origin: time, periodMs, from: time + periodMs / 2, to: now - periodMs } : undefined;
  const end = Math.min(until ?? open.end, now);
  open = yield* reach(open, end - 1, hole);
  open.end = end;
  yield open.finish(options);
}
