// Runs a machine on a clock and a disk, and holds back whatever must wait for a sync.
import type { Disk } from '../storage/disk.js';
import type { Logger } from './log.js';

/** Monotonic time in milliseconds. Invariant 7: no role reads a wall clock to decide anything. */
export interface Clock {
  now(): number;
  /** Returns a function that cancels the call. */
  after(delayMs: number, call: () => void): () => void;
  /** Calls back when it is time to sync what has been written: as a rule, once the input that has arrived is handled. */
  soon(call: () => void): void;
}

/** A role's decisions. It gets its inputs as method calls and reaches the world through its Host and its ports. */
export interface Machine {
  /** When `tick` next has work, or Infinity. */
  wakeAt(): number;
  tick(): void;
}

export interface Host {
  readonly disk: Disk;
  now(): number;
  /**
   * Calls back, in order, once everything written so far would survive a power cut. With `patienceMs` the call first
   * waits about that long, or until `hurry`, for others to share its sync.
   */
  whenDurable(call: () => void, patienceMs?: number): void;
  /** Ends that wait: now, or at the latest after `withinMs`. */
  hurry(withinMs?: number): void;
  count(code: string): void;
  /** Counts and logs. Repeats of one code are held back, so a flood cannot fill the log. */
  notice(level: keyof Logger, code: string, text: string): void;
}

/** setTimeout treats anything longer as 1 ms. */
const MAX_TIMER_MS = 2 ** 31 - 1;
const NOTICE_WINDOW_MS = 60_000;
const NOTICES_PER_WINDOW = 10;

export const systemClock: Clock = {
  now: () => performance.now(),
  after(delayMs, call) {
    if (delayMs <= 0) {
      const immediate = setImmediate(call);
      return () => clearImmediate(immediate);
    }
    const timer = setTimeout(call, Math.min(MAX_TIMER_MS, Math.ceil(delayMs)));
    return () => clearTimeout(timer);
  },
  soon: (call) => void setImmediate(call),
};

/** A device's writes come from one input at a time, so there are no others to wait for before a sync. */
export const deviceClock: Clock = { ...systemClock, soon: (call) => void Promise.resolve().then(call) };

/** Runs one machine on a clock and a disk, real or simulated: its timer, its grouped syncs and its failure. */
export class Driver implements Host {
  readonly counts: Record<string, number> = {};
  /** Notices that are only counted, by code. */
  muted: readonly string[] = [];
  private machine?: Machine;
  private waiting: (() => void)[] = [];
  private patient?: { calls: (() => void)[]; cancels: (() => void)[] };
  /** The queue that the input being run has added to last. */
  private joined?: (() => void)[];
  private syncing = false;
  private stopped = false;
  private timer?: { at: number; cancel: () => void };
  private readonly notices = new Map<string, { since: number; seen: number }>();

  /** After `onFailure` the machine gets no more input: with a write in doubt, only a restart knows what is true. */
  constructor(
    readonly disk: Disk,
    private readonly clock: Clock,
    private readonly log: Logger,
    private readonly onFailure: (error: Error) => void,
  ) {}

  drive(machine: Machine): void {
    this.machine = machine;
    this.arm();
  }

  /** Every input goes through here. `handled` is called once whatever the input made wait for the disk has run. */
  run(input: () => void, handled?: () => void): void {
    if (this.stopped) return;
    this.joined = undefined;
    try {
      input();
      if (handled) this.afterJoined(handled);
      this.arm();
    } catch (error) {
      this.fail(error as Error);
    }
  }

  /** Drops whatever still waits, as a crash would. */
  stop(): void {
    this.stopped = true;
    this.timer?.cancel();
    for (const cancel of this.patient?.cancels ?? []) cancel();
    this.waiting = [];
  }

  now(): number {
    return this.clock.now();
  }

  whenDurable(call: () => void, patienceMs?: number): void {
    if (patienceMs === undefined) {
      (this.joined = this.waiting).push(call);
      if (!this.syncing) this.syncSoon();
    } else {
      this.patient ??= { calls: [], cancels: [this.clock.after(patienceMs, () => this.hurry())] };
      (this.joined = this.patient.calls).push(call);
    }
  }

  hurry(withinMs = 0): void {
    const { patient } = this;
    if (!patient) return;
    if (withinMs > 0) return void patient.cancels.push(this.clock.after(withinMs, () => this.hurry()));
    this.patient = undefined;
    for (const cancel of patient.cancels) cancel();
    for (const call of patient.calls) this.whenDurable(call);
  }

  count(code: string): void {
    this.counts[code] = (this.counts[code] ?? 0) + 1;
  }

  notice(level: keyof Logger, code: string, text: string): void {
    this.count(code);
    if (this.muted.includes(code)) return;
    let window = this.notices.get(code);
    if (!window || this.now() - window.since >= NOTICE_WINDOW_MS) {
      this.notices.set(code, (window = { since: this.now(), seen: 0 }));
    }
    window.seen++;
    if (window.seen < NOTICES_PER_WINDOW) this.log[level](text);
    else if (window.seen === NOTICES_PER_WINDOW)
      this.log[level](`${text} (More like this are only counted for a minute.)`);
  }

  private afterJoined(call: () => void): void {
    if (this.joined) this.joined.push(call);
    else call();
  }

  private syncSoon(): void {
    this.syncing = true;
    this.clock.soon(() => {
      if (this.stopped) return;
      const covered = this.waiting;
      this.waiting = [];
      this.disk.sync((error) => {
        if (error) return this.fail(error);
        this.run(() => covered.forEach((call) => this.stopped || call()));
        if (this.waiting.length > 0) this.syncSoon();
        else this.syncing = false;
      });
    });
  }

  /** A timer that fires early costs one idle tick, so it is only ever set earlier. */
  private arm(): void {
    const at = this.machine?.wakeAt() ?? Infinity;
    if (this.stopped || at >= (this.timer?.at ?? Infinity)) return;
    this.timer?.cancel();
    const cancel = this.clock.after(Math.max(0, at - this.now()), () => {
      this.timer = undefined;
      this.run(() => this.machine?.tick());
    });
    this.timer = { at, cancel };
  }

  private fail(error: Error): void {
    if (this.stopped) return;
    this.stop();
    this.onFailure(error);
  }
}
