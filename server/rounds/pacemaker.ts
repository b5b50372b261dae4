// The server's clock for aligned rounds: it gives rounds their slots, and tells which round's slot has come.
import type { Host } from '../../platform/node/driver.js';
import type { Keyring } from '../../platform/keys/keyring.js';
import type { ServerKeys } from '../../protocol/batch/node-keys.js';
import { isoTime } from '../../protocol/text/instant.js';
import type { MessageOf } from '../../protocol/wire/messages.js';
import { isSlot } from '../../protocol/wire/slot.js';
import { waitingRounds } from '../../protocol/wire/upload.js';
import { invariant } from '../../scheme/error.js';
import type { Bearings, RollCall } from './roll-call.js';
import type { RoundJournal } from './round-journal.js';
import { likeliest, roundOn, slotOn, type Line } from './timetable.js';

export interface PacemakerPorts {
  /** The wall clock, in milliseconds since 1970. */
  time(): number;
  /** The timetable that `settle` chose is durable. */
  steadied(): void;
}

/** A step of the wall clock is noticed within this time. */
const CHECK_CLOCK_MS = 60_000;
/** A relay that was alone may be ahead by one round, and by this share of the rounds since. */
const DRIFT = 0.002;
const MAX_WAIT_MS = 0xffff_ffff;

function backlogRounds({ backlogMs }: ServerKeys, periodMs: number): number {
  return Math.ceil(backlogMs / periodMs);
}

export class Pacemaker {
  /** `adrift` at the start, and whenever the timetable has stopped fitting the clock or the keys. */
  state: 'adrift' | 'storing' | 'steady' = 'adrift';
  private checkAt = -Infinity;
  /** The wall clock less the monotonic one. */
  private offset: number;
  /** Every round that is due had opened by then. */
  private dueSince: number;

  constructor(
    private readonly host: Host,
    private readonly keyring: Keyring<'server'>,
    private readonly journal: RoundJournal,
    private readonly ports: PacemakerPorts,
  ) {
    this.dueSince = host.now();
    this.offset = ports.time() - this.dueSince;
  }

  /** The last aligned round whose slot has come. */
  get due(): number {
    return this.journal.due;
  }

  wakeAt(): number {
    return this.state === 'steady' ? this.checkAt : Infinity;
  }

  /** When a round that is due opened, on the monotonic clock. */
  openedAt(slot: number): number {
    return Math.min(slot - this.offset, this.dueSince);
  }

  /** How many of the rounds above `finished` are due, and closed more than `graceMs` ago. */
  overdue(finished: number, { periodMs, deadlineMs, graceMs }: ServerKeys): number {
    if (periodMs === null) return 0;
    const recent = Math.ceil((this.dueSince + deadlineMs + graceMs - this.host.now()) / periodMs);
    return Math.max(0, this.due - finished - Math.max(0, recent));
  }

  /** The beat for the round that is taking reports, or else for the next. */
  beat(): MessageOf<'beat'> | undefined {
    const line = this.journal.timetable.last;
    if (this.state !== 'steady' || !line) return undefined;
    for (const round of [this.due, this.due + 1]) {
      const keys = round >= line.round ? this.keysOn(line, round) : undefined;
      if (!keys) continue;
      const slot = slotOn(line, round);
      const closesInMs = Math.min(MAX_WAIT_MS, Math.floor(slot + keys.deadlineMs - this.offset - this.host.now()));
      if (closesInMs > 0) return { type: 'beat', batch: keys.batch, round, slot, closesInMs };
    }
    return undefined;
  }

  /** Reads the clock, and moves `due` on. Returns whether the timetable still fits. */
  tick(): boolean {
    const line = this.journal.timetable.last;
    invariant(line && this.state === 'steady', 'a steady beat has a timetable');
    const before = this.offset;
    const time = this.readClock();
    const current = roundOn(line, time);
    const next = this.keysOn(line, this.due + 1);
    const stepped = Math.abs(this.offset - before) > line.periodMs;
    if (stepped || (next && current - this.due > backlogRounds(next, line.periodMs) + 1)) {
      this.state = 'adrift';
      return false;
    }
    this.raiseDue(this.lastOn(line, current));
    let checkAt = slotOn(line, this.due + 1);
    if (!this.keysOn(line, this.due + 1)) {
      // Keys that come before their first slot carry the line on. Keys with another period end it at once.
      const closesAt = slotOn(line, this.due) + (this.keysOn(line, this.due)?.deadlineMs ?? 0);
      if (this.keyring.nextRound(this.due) !== undefined) checkAt = closesAt;
      if (time >= checkAt) this.state = 'adrift';
    }
    this.checkAt = this.host.now() + Math.min(CHECK_CLOCK_MS, checkAt - time);
    return this.state === 'steady';
  }

  /** Rounds up to this one have opened, on the clock or not. */
  raiseDue(round: number): void {
    if (round <= this.due) return;
    this.journal.setDue(round);
    this.dueSince = this.host.now();
  }

  /** Keeps the timetable if it fits the clock and the relays' word. If not, it starts a line above what they have opened. */
  settle(rollCall: RollCall, keys: ServerKeys): void {
    const time = this.readClock();
    const words = rollCall.bearings.filter(({ slot }) => slot > 0);
    const firstLimit = this.vouchedRound(rollCall, time) + waitingRounds(keys);
    const credible = words.filter(({ round }) => round <= firstLimit);
    this.adopt(credible, rollCall.highestRoster);
    // Invariant 7: a relay's word moves the server by at most `backlog`.
    const base = this.vouchedRound(rollCall, time);
    const limit = base + waitingRounds(keys);

    const line = this.journal.timetable.last;
    if (!line) {
      this.raiseDue(Math.min(limit, Math.max(0, ...words.map(({ round }) => round))));
      return this.startLine(time);
    }
    const reached = ({ round, heardAt }: Bearings): number =>
      round + Math.floor((this.host.now() - heardAt) / line.periodMs);
    const opened = this.lastOn(line, Math.min(limit, Math.max(this.due, ...words.map(reached))));
    const current = roundOn(line, time);
    const wentBack = opened - current > 1 + DRIFT * Math.max(0, opened - base);
    const jumped = current - opened > backlogRounds(keys, line.periodMs);
    // If every relay was off, the slots since are gaps, and need not cost pads.
    const idle = rollCall.heardAll && current > opened + 1;
    const ended = !this.keysOn(line, Math.max(current, opened + 1)) || this.lastOn(line, current) < current;
    if (!wentBack && !jumped && !idle && !ended) {
      // Otherwise `tick` would take the rounds that relays opened alone for a jump of the clock.
      this.raiseDue(Math.min(opened, current - 1));
      return this.steady();
    }
    if (wentBack || jumped) {
      const how = wentBack ? 'has gone back' : 'has jumped further than the backlog';
      const [now, last] = [time, slotOn(line, opened)].map(isoTime);
      const text = `The clock ${how}: it reads ${now}, and round ${opened} was for ${last}. Rounds go on by the clock, so check that it is right.`;
      this.host.notice('warn', 'clock-stepped', text);
    }
    this.raiseDue(opened);
    this.startLine(time, wentBack || jumped || idle ? undefined : slotOn(line, opened));
  }

  /** How far the fleet has come at least. One relay's horizon counts only as far as the clock bears it out. */
  private vouchedRound({ horizon, secondedHorizon }: RollCall, time: number): number {
    const line = this.journal.timetable.last;
    return Math.max(this.due, secondedHorizon, Math.min(horizon, line ? roundOn(line, time) : 0));
  }

  /** A restored server takes its slots from the relays. */
  private adopt(words: Bearings[], highestRoster: number): void {
    const { timetable } = this.journal;
    const lines = words
      .toSorted((a, b) => b.start - a.start || b.horizon - a.horizon || b.round - a.round)
      .flatMap(({ round, slot }) => {
        const { align, periodMs } = this.keyring.forRound(round)?.keys ?? {};
        return align && periodMs && isSlot(slot, periodMs) ? [{ round, slot, periodMs }] : [];
      });
    const theirs = likeliest(lines, timetable);
    if (!theirs || theirs.round < (timetable.last?.round ?? 0) || timetable.has(theirs)) return;
    const lowest = Math.max(this.due, highestRoster) + 1;
    let { round } = theirs;
    while (round > lowest && slotOn(theirs, round - 1) > 0 && this.keysOn(theirs, round - 1)) round--;
    this.journal.addLine({ ...theirs, round, slot: slotOn(theirs, round) });
    this.raiseDue(round - 1);
  }

  /** Gives the next slot to the first round that is not due. One that has only just come will do, if it is after `last`. */
  private startLine(time: number, last?: number): void {
    const round = this.keyring.nextRound(this.due);
    const keys = round === undefined ? undefined : this.keyring.forRound(round)?.keys;
    if (round === undefined || !keys?.align || keys.periodMs === null) return;
    const { periodMs, deadlineMs } = keys;
    const after = last === undefined ? time : Math.max(last, time - deadlineMs / 4);
    this.journal.addLine({ round, slot: (Math.floor(after / periodMs) + 1) * periodMs, periodMs });
    this.journal.setDue(round - 1);
    this.steady();
  }

  private steady(): void {
    this.state = 'storing';
    this.host.whenDurable(() => {
      this.state = 'steady';
      this.checkAt = -Infinity;
      this.ports.steadied();
    });
  }

  private readClock(): number {
    const time = this.ports.time();
    this.offset = time - this.host.now();
    return time;
  }

  /** A round's keys, if they let it stand on the line. */
  private keysOn({ periodMs }: Line, round: number): ServerKeys | undefined {
    const keys = this.keyring.forRound(round)?.keys;
    return keys?.align && keys.periodMs === periodMs ? keys : undefined;
  }

  /** How far toward `wanted` the line runs on from `due`, before the keys end or their period changes. */
  private lastOn(line: Line, wanted: number): number {
    const edges = this.keyring.batches.flatMap(({ keys }) => [keys.firstRound, keys.firstRound + keys.rounds]);
    const breaks = [this.due + 1, ...edges].filter((round) => round > this.due && !this.keysOn(line, round));
    return Math.min(wanted, ...breaks.map((round) => round - 1));
  }
}
