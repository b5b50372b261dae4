// A relay's side toward the server. It releases one sum and answers one roster per round.
import type { Host, Machine } from '../platform/node/driver.js';
import { UnusableKeyError } from '../platform/keys/key-file.js';
import type { Batch, Keyring } from '../platform/keys/keyring.js';
import { RunwayWarning } from '../platform/keys/runway.js';
import { TakeoverWarning } from '../platform/keys/takeover-warning.js';
import {
  decodeTravelling,
  encodeMessage,
  unhandled,
  type MessageOf,
  type Travelling,
} from '../protocol/wire/messages.js';
import type { RelayKeys } from '../protocol/batch/node-keys.js';
import { isSlot } from '../protocol/wire/slot.js';
import { rosterDigest } from '../protocol/wire/roster.js';
import { explainVerdict, verdictCode, type Verdict } from '../protocol/wire/verdicts.js';
import { invariant } from '../scheme/error.js';
import { computeAnswer, judgeRoster, packedIn, type RosterMessage } from './answer.js';
import { Beat } from './beat.js';
import { Cluster, type ClusterPorts } from './cluster.js';
import { HealthWatch, type RelayHealth, type WatchPorts } from './health.js';
import { Releases } from './releases.js';
import { Archive, REACH_ROUNDS } from './store/archive.js';
import type { RoundRecord } from './store/round-record.js';

export interface RelayPorts extends Pick<ClusterPorts, 'toDevice' | 'isShutOut'>, Partial<Pick<WatchPorts, 'linkOf'>> {
  /** To the server that this batch names. Delivery is not promised. */
  toServer(batch: string, message: Uint8Array): void;
  /** A new round has begun here. */
  began(round: number): void;
  /** The relay's last part of its latest round is on its way. */
  ended?(): void;
  /** A finished batch has left the keyring. */
  keysChanged(): void;
}

interface About {
  batch: string;
  round: number;
}

export class RelayMachine implements Machine {
  private readonly archive: Archive;
  private readonly cluster: Cluster;
  private readonly beat: Beat;
  private readonly watch: HealthWatch;
  private readonly releases: Releases;
  private readonly runway: RunwayWarning;
  private readonly takeover: TakeoverWarning;
  /** The aligned round whose sum the server is waiting for. Any other stays on disk until it is fetched. */
  private wanted = 0;
  /** The last round that the server has finished with. */
  private settled = 0;
  /** A horizon at the open round, which is stored with its seal to save a sync. */
  private deferred?: MessageOf<'horizon'>;

  constructor(
    private readonly host: Host,
    private readonly keyring: Keyring<'relay'>,
    private readonly ports: RelayPorts,
  ) {
    this.runway = new RunwayWarning(host, keyring);
    this.takeover = new TakeoverWarning(host, keyring);
    this.archive = new Archive(host, keyring, () => ports.keysChanged());
    this.beat = new Beat(host, keyring);
    this.releases = new Releases(host, this.archive, { send: (part) => this.send(part), ended: () => ports.ended?.() });
    this.watch = new HealthWatch(host, keyring, this.archive, {
      linkOf: (name, batch) =>
        ports.isShutOut(name, batch) ? 'refused' : (ports.linkOf?.(name, batch) ?? 'not-connected'),
      toServer: (message) => this.reply(message),
    });
    this.cluster = new Cluster(host, keyring, this.archive, {
      toDevice: (name, message) => ports.toDevice(name, message),
      isShutOut: (name, batch) => ports.isShutOut(name, batch),
      sealed: (record) => this.onSealed(record),
      heard: (name, outcome) => this.watch.note(name, outcome),
      next: () => this.beat.next(),
    });
    for (const record of this.archive.unsealed()) this.cluster.hold(record);
    this.takeover.check(this.latestRound);
  }

  /** The round that takes reports now. */
  get openRound(): number | null {
    return this.cluster.open?.round ?? null;
  }

  get latestRound(): number {
    return this.archive.highestRound;
  }

  health(wallNow: number): RelayHealth {
    return this.watch.report(this.settled, wallNow);
  }

  fromDevice(name: string, bytes: Uint8Array): void {
    this.cluster.receive(name, bytes);
  }

  deviceConnected(name: string): void {
    this.cluster.connected(name);
  }

  fromServer(bytes: Uint8Array): void {
    const message = decodeTravelling('toRelay', bytes);
    switch (message?.type) {
      case 'hello':
        return this.onHello(message);
      case 'askBearings':
        return this.onAskBearings(message);
      case 'open':
        return this.onOpen(message);
      case 'beat':
        return this.onBeat(message);
      case 'fetch':
        return this.onFetch(message);
      case 'horizon':
        return this.onHorizon(message);
      case 'roster':
      case 'headedRoster':
        return this.onRoster(message);
      case 'sumProgress':
        return this.releases.acknowledge('sum', message);
      case 'answerProgress':
        return this.releases.acknowledge('answer', message);
      case 'outlook':
        return this.watch.outlook(message.failing > 0);
      case undefined:
        return this.host.notice('warn', 'malformed-message', 'Dropped a malformed message from the server.');
      default:
        unhandled(message);
    }
  }

  serverConnected(): void {
    this.releases.resume();
    this.watch.serverMet();
  }

  wakeAt(): number {
    return Math.min(this.cluster.wakeAt(), this.archive.eraseAt, this.beat.wakeAt(), this.releases.wakeAt());
  }

  tick(): void {
    this.takeover.check(this.latestRound);
    this.cluster.tick();
    this.keepBeat();
    if (this.host.now() >= this.archive.eraseAt) this.archive.erase();
    this.releases.tick();
  }

  /** Does the erasure that is still due. For an orderly stop; after a crash the next start does it. */
  eraseSpent(): void {
    this.archive.erase();
  }

  close(): void {
    this.cluster.close();
    this.archive.close();
  }

  private onHello({ batch, nonce }: MessageOf<'hello'>): void {
    const { highestRound, highestRoster } = this.archive;
    this.reply({ type: 'standing', batch, round: 0, nonce, highestRound, highestRoster });
    this.watch.serverMet();
  }

  private onAskBearings({ batch, nonce }: MessageOf<'askBearings'>): void {
    const { latest, highestRoster } = this.archive;
    const { round = 0, slot = 0 } = latest ?? {};
    const [start, horizon] = [this.stored('start'), this.stored('horizon')];
    this.reply({ type: 'bearings', batch, round, slot, nonce, start, horizon, highestRoster });
    this.watch.serverMet();
  }

  private onOpen(message: MessageOf<'open'>): void {
    const { batch, round, remainingMs } = message;
    const keys = this.admit(message)?.keys;
    if (!keys) return;
    if (keys.align) return this.refuse(message, 'malformed');
    let record = this.archive.get(round);
    // A delayed announcement of an older round must not cut the current one short. A real one is repeated.
    if (!record && round < (this.openRound ?? 0)) return;
    if (!record) this.beat.expectAfter(message, keys);
    record ??= this.begin(message);
    if (record.sealed) return this.releaseSum(record);
    this.cluster.collect(record, remainingMs);
    this.reply({ type: 'opened', batch, round });
  }

  private onBeat(message: MessageOf<'beat'>): void {
    const keys = this.admit(message)?.keys;
    if (!keys) return;
    if (!keys.align || keys.periodMs === null || !isSlot(message.slot, keys.periodMs))
      return this.refuse(message, 'malformed');
    this.beat.hear(message, keys.periodMs, keys);
    this.keepBeat();
    this.offer(message);
  }

  private onFetch(message: MessageOf<'fetch'>): void {
    if (!this.admit(message)) return;
    this.cluster.sealIfDormant(message.round);
    if (this.archive.get(message.round)) return this.offer(message);
    this.reply({ type: 'verdict', batch: message.batch, round: message.round, verdict: verdictCode('not-open') });
  }

  /** Releases an aligned round's sum, now or as soon as it is sealed. */
  private offer({ batch, round }: About): void {
    const record = this.archive.get(round);
    if (record?.sealed) return this.releaseSum(record);
    this.wanted = round;
    if (record) this.reply({ type: 'opened', batch, round });
  }

  private keepBeat(): void {
    const due = this.beat.strike();
    if (!due || this.archive.isExpired(due.round)) return;
    const record = this.archive.get(due.round) ?? this.begin(due, due.slot);
    // Invariant 9: a round has one slot.
    if (!record.sealed && record.slot === due.slot) this.cluster.collect(record, due.remainingMs);
  }

  private onSealed(record: RoundRecord): void {
    this.watch.sealed(record);
    if (this.deferred) this.storeHorizon(this.deferred);
    this.deferred = undefined;
    if (record.slot === undefined || record.round === this.wanted) this.releaseSum(record);
  }

  /** Of any batch: were a relay silent about one that it has skipped, all later results would wait behind that round. */
  private onHorizon(message: MessageOf<'horizon'>): void {
    this.settled = Math.min(message.settled, this.latestRound);
    if (message.round === this.openRound) this.deferred = message;
    else this.storeHorizon(message);
    this.archive.trim(this.cluster.open, this.settled);
  }

  private storeHorizon({ batch, round, start }: MessageOf<'horizon'>): void {
    if (start > this.stored('start')) this.archive.setFact('start', start);
    if (round > this.stored('horizon') && round <= this.latestRound + REACH_ROUNDS)
      this.archive.setFact('horizon', round);
    this.tellHorizon(batch);
  }

  private tellHorizon(batch: string): void {
    const { highestRoster } = this.archive;
    this.reply({
      type: 'horizonStored',
      batch,
      round: this.stored('horizon'),
      start: this.stored('start'),
      highestRoster,
    });
  }

  private stored(fact: 'start' | 'horizon'): number {
    return Number(this.archive.fact(fact) ?? 0);
  }

  private onRoster(message: RosterMessage): void {
    const batch = this.admit(message);
    if (!batch) return;
    const { keys, shares } = batch;
    if (!shares) return this.refuse(message, 'malformed');
    const digest = rosterDigest(packedIn(message));
    const known = this.archive.get(message.round);
    // Invariant 2: answers to two rosters would expose the devices in which they differ.
    if (known?.answered) {
      if (!digest.equals(known.answered)) return this.refuse(message, 'other-roster');
      return this.releases.start('answer', known, keys);
    }
    // Invariant 2: a later start may have been told that this relay saw no roster, and have made another.
    if (keys.align && message.type === 'headedRoster' && message.start < this.stored('start')) {
      this.host.count('earlier-start');
      return this.tellHorizon(message.batch);
    }
    const roster = judgeRoster(message, keys, known?.hasSum ? known.sealed : undefined);
    if (typeof roster === 'string') return this.refuse(message, roster);

    const record = known ?? this.begin(message);
    if (this.cluster.open === record) this.cluster.seal();
    if (!record.sealed) record.seal(new Uint8Array(keys.members.length), false);
    this.releases.stop('sum', record.round);
    try {
      computeAnswer(roster, keys, shares, record.round, (chunk, symbols) =>
        record.storeChunk('answer', chunk, symbols),
      );
    } catch (error) {
      if (!(error instanceof UnusableKeyError)) throw error;
      this.host.notice('error', 'unusable-keys', `No answer for round ${record.round}. ${error.message}`);
      return this.refuse(message, 'unusable-share');
    }
    record.answer(digest);
    this.host.count('roster-answered');
    this.releases.start('answer', record, keys);
    this.archive.decided(record, 'answer');
  }

  /** The keys for the round that a message is about. Refuses the message if there are none. */
  private admit(message: About): Batch<RelayKeys> | undefined {
    const { round } = message;
    const bound = this.archive.get(round)?.batch;
    const batch = bound === undefined ? this.keyring.forRound(round) : this.keyring.byId(bound);
    if (this.archive.isExpired(round)) this.refuse(message, 'expired');
    else if (batch?.keys.batch !== message.batch) this.refuse(message, 'wrong-batch');
    else return batch;
    return undefined;
  }

  private begin({ round, batch }: About, slot?: number): RoundRecord {
    // A device gives up on a verdict once a later round opens.
    this.host.hurry();
    const record = this.archive.begin(round, batch, slot);
    this.archive.trim(this.cluster.open, this.settled);
    this.host.count('round-begun');
    this.runway.check(round);
    this.ports.began(round);
    return record;
  }

  private releaseSum(record: RoundRecord): void {
    const keys = this.keyring.byId(record.batch)?.keys;
    invariant(keys, 'a batch stays installed while a round of it is kept');
    if (keys.recovery && !record.hasSum) this.refuse(record, record.answered ? 'late' : 'unusable-pad');
    else this.releases.start('sum', record, keys);
  }

  private refuse({ batch, round }: About, verdict: Verdict): void {
    const code = verdictCode(verdict);
    const text = `Refused the server in round ${round} of batch ${batch}: ${explainVerdict(code)}.`;
    const alarming = verdict === 'other-roster' || verdict === 'bad-heading';
    this.host.notice(alarming ? 'error' : 'warn', `server-${verdict}`, text);
    this.reply({ type: 'verdict', batch, round, verdict: code });
  }

  private reply(message: Travelling<'fromRelay'>): void {
    this.host.whenDurable(() => this.send(message));
  }

  private send(message: Travelling<'fromRelay'>): void {
    this.ports.toServer(message.batch, encodeMessage(message));
  }
}
