import type { Host, Machine } from '../platform/node/driver.js';
import { UnusableKeyError } from '../platform/keys/key-file.js';
import type { Batch, Keyring } from '../platform/keys/keyring.js';
import { RunwayWarning } from '../platform/keys/runway.js';
import { chunkCount } from '../protocol/wire/chunks.js';
import { decodeTravelling, encodeMessage, unhandled, type Message, type MessageOf } from '../protocol/wire/messages.js';
import type { RelayKeys } from '../protocol/batch/node-keys.js';
import { packSet, rosterDigest, unpackRoster } from '../protocol/wire/roster.js';
import { retryIntervalMs, Upload } from '../protocol/wire/upload.js';
import { explainVerdict, verdictCode, type Verdict } from '../protocol/wire/verdicts.js';
import { computeAnswer, objectionTo } from './answer.js';
import { Archive } from './store/archive.js';
import { Cluster, type ClusterPorts } from './cluster.js';
import type { RoundRecord } from './store/round-record.js';

export interface RelayPorts extends Pick<ClusterPorts, 'toDevice' | 'isShutOut'> {
  /** To the server that this batch names. Delivery is not promised. */
  toServer(batch: string, message: Uint8Array): void;
  /** A new round has begun here. */
  began(round: number): void;
  /** A finished batch has left the keyring. */
  keysChanged(): void;
}

type Vector = 'sum' | 'answer';

interface Release {
  record: RoundRecord;
  upload: Upload;
  givesUpAt: number;
}

/** A relay: its side toward the server. It releases one sum and answers one roster per round. */
export class RelayMachine implements Machine {
  private readonly archive: Archive;
  private readonly cluster: Cluster;
  private readonly runway: RunwayWarning;
  private readonly releases = new Map<Vector, Release>();

  constructor(
    private readonly host: Host,
    private readonly keyring: Keyring<'relay'>,
    private readonly ports: RelayPorts,
  ) {
    this.runway = new RunwayWarning(host, keyring);
    this.archive = new Archive(host, keyring, () => ports.keysChanged());
    this.cluster = new Cluster(host, keyring, this.archive, {
      toDevice: (name, message) => ports.toDevice(name, message),
      isShutOut: (name, batch) => ports.isShutOut(name, batch),
      sealed: (record) => this.release('sum', record),
    });
    // A restart loses the deadline. The server's next announcement shortens this one.
    for (const record of this.archive.unsealed()) this.cluster.collect(record, Infinity);
  }

  /** The round that takes reports now. */
  get openRound(): number | null {
    return this.cluster.open?.round ?? null;
  }

  get latestRound(): number {
    return this.archive.highestRound;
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
      case 'open':
        return this.onOpen(message);
      case 'roster':
        return this.onRoster(message);
      case 'sumProgress':
        return this.onProgress('sum', message);
      case 'answerProgress':
        return this.onProgress('answer', message);
      case undefined:
        return this.host.notice('warn', 'malformed-message', 'Dropped a malformed message from the server.');
      default:
        unhandled(message);
    }
  }

  serverConnected(): void {
    for (const { upload } of this.releases.values()) upload.resume(this.host.now());
  }

  wakeAt(): number {
    let at = Math.min(this.cluster.wakeAt(), this.archive.eraseAt);
    for (const { upload } of this.releases.values()) at = Math.min(at, upload.retryAt);
    return at;
  }

  tick(): void {
    const now = this.host.now();
    this.cluster.tick();
    if (now >= this.archive.eraseAt) this.archive.erase();
    for (const [vector, { record, upload, givesUpAt }] of this.releases) {
      if (now >= givesUpAt || this.archive.isExpired(record.round)) this.releases.delete(vector);
      else if (upload.tick(now)) this.host.count('retry');
    }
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
  }

  private onOpen(message: MessageOf<'open'>): void {
    const { batch, round, remainingMs } = message;
    if (!this.admit(message)) return;
    let record = this.archive.get(round);
    // A delayed announcement of an older round must not cut the current one short. A real one is repeated.
    if (!record && round < (this.openRound ?? 0)) return;
    record ??= this.begin(message);
    if (record.sealed) return this.release('sum', record);
    this.cluster.collect(record, remainingMs);
    this.reply({ type: 'opened', batch, round });
  }

  private onRoster(message: MessageOf<'roster'>): void {
    const batch = this.admit(message);
    if (!batch) return;
    const { keys, shares } = batch;
    const roster = unpackRoster(message, keys.clusterSizes);
    if (!roster || !shares) return this.refuse(message, 'malformed');
    const digest = rosterDigest(message);
    const known = this.archive.get(message.round);
    // Invariant 2: answers to two rosters would expose the devices in which they differ.
    if (known?.answered) {
      return digest.equals(known.answered) ? this.release('answer', known) : this.refuse(message, 'other-roster');
    }
    const objection = objectionTo(roster, keys, known?.hasSum ? known.sealed : undefined);
    if (objection) return this.refuse(message, objection);

    const record = known ?? this.begin(message);
    if (this.cluster.open === record) this.cluster.seal();
    if (!record.sealed) record.seal(new Uint8Array(keys.members.length), false);
    this.releases.delete('sum');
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
    this.release('answer', record);
    this.archive.decided(record, 'answer');
  }

  private onProgress(vector: Vector, { batch, round, next }: MessageOf<'sumProgress' | 'answerProgress'>): void {
    const release = this.releases.get(vector);
    if (release?.record.round !== round || release.record.batch !== batch) return;
    release.upload.acknowledge(next, this.host.now());
    if (release.upload.done) this.releases.delete(vector);
  }

  /** The keys for the round that a message is about. Refuses the message if there are none. */
  private admit(message: Message): Batch<RelayKeys> | undefined {
    const { round } = message;
    const bound = this.archive.get(round)?.batch;
    const batch = bound === undefined ? this.keyring.forRound(round) : this.keyring.byId(bound);
    if (this.archive.isExpired(round)) this.refuse(message, 'expired');
    else if (batch?.keys.batch !== message.batch) this.refuse(message, 'wrong-batch');
    else return batch;
    return undefined;
  }

  private begin({ round, batch }: Message): RoundRecord {
    // A device gives up on a verdict once a later round opens.
    this.host.hurry();
    const record = this.archive.begin(round, batch);
    this.archive.trim(this.cluster.open);
    this.host.count('round-begun');
    this.runway.check(round);
    this.ports.began(round);
    return record;
  }

  /** Sends a stored sum or answer: first its heading, then its chunks. Invariant 2: only once it is durable. */
  private release(vector: Vector, record: RoundRecord): void {
    const { round } = record;
    const batch = record.batch!;
    const { keys } = this.keyring.byId(batch)!;
    if (vector === 'sum' && keys.recovery && !record.hasSum) {
      return this.refuse({ batch, round }, record.answered ? 'late' : 'unusable-pad');
    }
    const part = (index: number): Message => {
      if (index > 0)
        return { type: vector, batch, round, chunk: index - 1, symbols: record.readChunk(vector, index - 1) };
      if (vector === 'answer') return { type: 'answered', batch, round, digest: record.answered! };
      return { type: 'sealed', batch, round, devices: packSet(record.sealed!) };
    };
    const parts = 1 + (record.hasSum || vector === 'answer' ? chunkCount(keys.symbols) : 0);
    this.host.whenDurable(() => {
      if (this.releases.get(vector)?.record === record || this.archive.isExpired(round)) return;
      const upload = new Upload(parts, retryIntervalMs(keys), (index) => {
        if (!this.archive.isExpired(round)) this.ports.toServer(batch, encodeMessage(part(index)));
      });
      this.releases.set(vector, { record, upload, givesUpAt: this.host.now() + keys.deadlineMs + keys.graceMs });
      upload.resume(this.host.now());
      // The relay's part in the round is over, so the devices' verdicts hold nothing up.
      if (vector === 'answer' || !keys.recovery) this.host.hurry();
    });
  }

  private refuse({ batch, round }: Pick<Message, 'batch' | 'round'>, verdict: Verdict): void {
    const code = verdictCode(verdict);
    const text = `Refused the server in round ${round} of batch ${batch}: ${explainVerdict(code)}.`;
    this.host.notice(verdict === 'other-roster' ? 'error' : 'warn', `server-${verdict}`, text);
    this.reply({ type: 'verdict', batch, round, verdict: code });
  }

  private reply(message: Message): void {
    this.host.whenDurable(() => this.ports.toServer(message.batch, encodeMessage(message)));
  }
}
