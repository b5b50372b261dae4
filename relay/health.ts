// What a relay can tell of the fleet's health: which of its devices are quiet and why, and whether rounds succeed.
import type { Host } from '../platform/node/driver.js';
import type { Keyring } from '../platform/keys/keyring.js';
import type { RelayKeys } from '../protocol/batch/node-keys.js';
import { isoSecond } from '../protocol/text/instant.js';
import { counted } from '../protocol/text/wording.js';
import { isHeaded } from '../protocol/wire/heading.js';
import type { Travelling } from '../protocol/wire/messages.js';
import { MAX_QUIET_ENTRIES, packQuiet, type QuietReason } from '../protocol/wire/quiet.js';
import type { Verdict } from '../protocol/wire/verdicts.js';
import { invariant } from '../scheme/error.js';
import type { Archive } from './store/archive.js';
import type { RoundRecord } from './store/round-record.js';

/** It holds nothing of a reading. */
export interface RelayHealth {
  problems: { code: 'rounds-failing' | 'catching-up'; text: string }[];
  /** The rounds that the server has yet to take, once it is behind. */
  waitingRounds: number;
  /** The devices that the last round went without, longest first. `since` is in ISO 8601 UTC, by this machine's clock. */
  quietDevices: { name: string; since: string; why: QuietReason }[];
}

/** `other-key`: connected, but under another batch's link key. */
export type LinkSign = QuietReason | 'other-key';

export interface WatchPorts {
  /** Why a device that sends nothing is quiet, as far as its link tells. */
  linkOf(name: string, batch: string): LinkSign;
  toServer(message: Travelling<'fromRelay'>): void;
}

interface Silence {
  place: number;
  /** The first round that it missed, and when that was sealed. */
  round: number;
  since: number;
  /** What the device itself gave as a reason in the last round. */
  shown?: QuietReason;
}

/** An unchanged list is sent again this often, and with private attendance a list is made at least this often. */
const REFRESH_MS = 3_600_000;
/** A silence is stored once it has lasted this many rounds, so that a device that comes and goes writes nothing. */
const STORED_AFTER_ROUNDS = 8;
const FACT = 'quiet';

export class HealthWatch {
  /** What the server last said of its rounds. */
  private serverFailing = false;
  /** Those of the round sealed last. */
  private keys: RelayKeys;
  /** By name, longest first. */
  private silences = new Map<string, Silence>();
  private shown = new Map<string, QuietReason>();
  private last?: { record: RoundRecord; keys: RelayKeys; at: number; afterFailure: boolean };
  /** All that the server is told, however often it asks. */
  private told = { devices: new Map<string, Pick<Silence, 'place' | 'since'> & { why: QuietReason }>(), count: 0 };
  private toldAt = -Infinity;

  constructor(
    private readonly host: Host,
    private readonly keyring: Keyring<'relay'>,
    private readonly archive: Archive,
    private readonly ports: WatchPorts,
  ) {
    const keys = (this.keys = (keyring.forRound(archive.highestRound) ?? keyring.batches[0])?.keys ?? keyring.newest);
    const places = new Map(keys.members.map(({ name }, place) => [name, place]));
    for (const [name, round] of JSON.parse(String(archive.fact(FACT) ?? '[]')) as [string, number][]) {
      // No clock survives a restart, so the rounds missed stand in for it.
      const since = host.now() - Math.max(0, archive.highestRound - round) * (keys.periodMs ?? 0);
      const place = places.get(name);
      if (place !== undefined) this.silences.set(name, { place, round, since });
    }
    this.makeList();
  }

  /** A device has passed, or its report has been turned down. */
  note(name: string, outcome: Verdict | 'pass'): void {
    if (outcome === 'accepted') return;
    let why: QuietReason = outcome === 'pass' ? 'no-reading' : 'refused';
    if (outcome === 'wrong-batch') why = outcome;
    this.shown.set(name, why);
    const silence = this.silences.get(name);
    if (silence) silence.shown = why;
  }

  sealed(record: RoundRecord): void {
    const now = this.host.now();
    const { round, sealed: present } = record;
    const keys = this.keyring.byId(record.batch)?.keys;
    invariant(keys && present, 'a sealed round has its batch and its set');
    const silences = keys.members.flatMap(({ name }, place): [string, Silence][] =>
      present[place]
        ? []
        : [[name, { round, since: now, ...this.silences.get(name), place, shown: this.shown.get(name) }]],
    );
    this.silences = new Map(silences.sort(([, a], [, b]) => a.since - b.since));
    this.shown = new Map();
    this.last = { record, keys, at: now, afterFailure: !!this.last && !succeeded(this.last) };
    const lasting = silences.filter(([, silence]) => round - silence.round >= STORED_AFTER_ROUNDS);
    const stored = lasting.slice(0, MAX_QUIET_ENTRIES).map(([name, silence]) => [name, silence.round]);
    if (stored.length > 0 || this.archive.fact(FACT)) this.archive.setFact(FACT, JSON.stringify(stored));

    const newBatch = keys !== this.keys;
    this.keys = keys;
    const isPrivate = keys.attendance === 'private';
    const due = newBatch || now - this.toldAt >= Math.min(REFRESH_MS, (isPrivate && keys.quietAfterMs) || Infinity);
    // With private attendance neither the list nor the sending of it may follow a device from round to round.
    if (isPrivate && !due) return;
    if (!this.makeList() && !due) return;
    this.toldAt = now;
    this.tell();
  }

  outlook(failing: boolean): void {
    this.serverFailing = failing;
  }

  /** The server has started or come back. It says so again if its rounds still fail. */
  serverMet(): void {
    this.serverFailing = false;
    this.tell();
  }

  /** For the relay's own operator, who sees everything. `wallNow` only labels what is shown. */
  report(settled: number, wallNow: number): RelayHealth {
    const now = this.host.now();
    const waitingRounds = this.waitingRounds(settled);
    const problems: RelayHealth['problems'] = [];
    if (this.serverFailing || this.unfinished) {
      const text = 'Rounds are failing. "hushsum status" on the server says why.';
      problems.push({ code: 'rounds-failing', text });
    }
    if (waitingRounds > 0) {
      problems.push({ code: 'catching-up', text: `The server has yet to take ${counted(waitingRounds, 'round')}.` });
    }
    const quietDevices = [...this.silences].map(([name, silence]) => {
      const since = isoSecond(wallNow - (now - silence.since));
      return { name, since, why: this.why(name, silence) };
    });
    return { problems, waitingRounds, quietDevices };
  }

  /** The last few are not counted as waiting while the server may still be within its time for them. */
  private waitingRounds(settled: number): number {
    const { align, periodMs, deadlineMs, graceMs } = this.keys;
    if (!align || periodMs === null) return 0;
    const count = this.archive.unansweredAbove(settled);
    return count > Math.ceil((deadlineMs + graceMs) / periodMs) + 1 ? count : 0;
  }

  /** In a version 1 batch the server says nothing, so the relay goes by whether its own part in a round came off. */
  private get unfinished(): boolean {
    const { last } = this;
    if (!last || isHeaded(last.keys) || succeeded(last)) return false;
    const { recovery, deadlineMs, graceMs } = last.keys;
    return last.afterFailure || !recovery || this.host.now() - last.at > deadlineMs + graceMs;
  }

  private why(name: string, { shown, round }: Silence): QuietReason {
    const sign = shown ?? this.ports.linkOf(name, this.keys.batch);
    if (sign !== 'other-key') return sign;
    // A connection outlasts a refill. If the device was counted in this batch, it has the batch.
    return round > this.keys.firstRound ? 'no-reading' : 'wrong-batch';
  }

  /** Returns whether it names other devices or reasons than the last. */
  private makeList(): boolean {
    const now = this.host.now();
    const before = this.told;
    const isPrivate = this.keys.attendance === 'private';
    const threshold = isPrivate ? (this.keys.quietAfterMs ?? Infinity) : 0;
    const named = [...this.silences].filter(([, { since }]) => now - since >= threshold);
    const entries = named.slice(0, MAX_QUIET_ENTRIES).map(([name, silence]) => {
      // The true start would give away the last round that the device was in.
      const stated = before.devices.get(name)?.since ?? -Infinity;
      const blurred = stated >= silence.since ? stated : now - threshold;
      const since = isPrivate ? blurred : silence.since;
      return [name, { place: silence.place, since, why: this.why(name, silence) }] as const;
    });
    this.told = { devices: new Map(entries.sort(([, a], [, b]) => a.place - b.place)), count: named.length };
    return named.length !== before.count || entries.some(([name, { why }]) => before.devices.get(name)?.why !== why);
  }

  private tell(): void {
    if (!isHeaded(this.keys)) return;
    const now = this.host.now();
    const { devices, count } = this.told;
    const entries = [...devices.values()].map(({ place, why, since }) => ({
      place,
      why,
      seconds: Math.floor((now - since) / 1000),
    }));
    this.ports.toServer({ type: 'quiet', batch: this.keys.batch, round: 0, count, devices: packQuiet(entries) });
  }
}

function succeeded({ record, keys }: { record: RoundRecord; keys: RelayKeys }): boolean {
  return keys.recovery ? record.answered !== undefined : record.hasSum;
}
