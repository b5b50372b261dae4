// A relay's sums and answers on their way to the server.
import type { Host } from '../platform/node/driver.js';
import type { RelayKeys } from '../protocol/batch/node-keys.js';
import { chunkCount } from '../protocol/wire/chunks.js';
import { isHeaded } from '../protocol/wire/heading.js';
import type { MessageOf, Travelling } from '../protocol/wire/messages.js';
import { packSet } from '../protocol/wire/roster.js';
import { goesUnacknowledged, uplinkRetryMs, Upload } from '../protocol/wire/upload.js';
import { invariant } from '../scheme/error.js';
import { headingOf } from './answer.js';
import type { Archive } from './store/archive.js';
import type { Vector } from './store/entries.js';
import type { RoundRecord } from './store/round-record.js';

type Part = Travelling<'fromRelay'>;

interface Release {
  batch: string;
  round: number;
  upload: Upload;
  givesUpAt: number;
}

/** Of each kind, in an aligned batch: more than the server has long rounds in progress. It asks again for any dropped. */
const MAX_RELEASES = 4;

/** About what a verdict costs. The result gets that head start on their burst, with which it may share a machine or link. */
const VERDICTS_PER_MS = 10;

/** Part 0 of a sum or an answer. */
function firstPart(vector: Vector, { batch, round, slot = 0, sealed, answered }: RoundRecord, keys: RelayKeys): Part {
  if (vector === 'answer') {
    invariant(answered, 'only a stored answer is released');
    return { type: 'answered', batch, round, digest: answered };
  }
  invariant(sealed, 'only a sealed sum is released');
  if (!isHeaded(keys)) return { type: 'sealed', batch, round, devices: packSet(sealed) };
  return { type: 'heading', batch, round, slot, ...headingOf(keys, round, sealed) };
}

export class Releases {
  /** By round, oldest first. */
  private readonly running = { sum: new Map<number, Release>(), answer: new Map<number, Release>() };

  constructor(
    private readonly host: Host,
    private readonly archive: Archive,
    private readonly ports: { send(part: Part): void; ended(): void },
  ) {}

  /** Sends a stored sum or answer: first its heading, then its chunks. Invariant 2: only once it is durable. */
  start(vector: Vector, record: RoundRecord, keys: RelayKeys): void {
    const { batch, round } = record;
    const running = this.running[vector];
    const parts = 1 + (record.hasSum || vector === 'answer' ? chunkCount(keys.symbols) : 0);
    this.host.whenDurable(() => {
      if (running.has(round) || this.archive.isExpired(round)) return;
      const first = firstPart(vector, record, keys);
      const upload = new Upload(parts, uplinkRetryMs(keys), (index) => {
        if (this.archive.isExpired(round)) return;
        const chunk = index - 1;
        this.ports.send(
          index === 0 ? first : { type: vector, batch, round, chunk, symbols: record.readChunk(vector, chunk) },
        );
      });
      for (const older of running.keys()) if (running.size >= (keys.align ? MAX_RELEASES : 1)) running.delete(older);
      if (!goesUnacknowledged(keys))
        running.set(round, { batch, round, upload, givesUpAt: this.host.now() + keys.deadlineMs + keys.graceMs });
      upload.resume(this.host.now());
      const isLastPart = vector === 'answer' || !keys.recovery;
      if (!isLastPart || round !== this.archive.highestRound) return;
      this.host.hurry(Math.floor(keys.members.length / VERDICTS_PER_MS));
      this.ports.ended();
    });
  }

  stop(vector: Vector, round: number): void {
    this.running[vector].delete(round);
  }

  acknowledge(vector: Vector, { batch, round, next }: MessageOf<'sumProgress' | 'answerProgress'>): void {
    const release = this.running[vector].get(round);
    if (release?.batch !== batch) return;
    release.upload.acknowledge(next, this.host.now());
    if (release.upload.done) this.stop(vector, round);
  }

  resume(): void {
    for (const { upload } of this.all()) upload.resume(this.host.now());
  }

  wakeAt(): number {
    return Math.min(...this.all().map(({ upload }) => upload.retryAt));
  }

  tick(): void {
    const now = this.host.now();
    for (const running of [this.running.sum, this.running.answer]) {
      for (const { round, upload, givesUpAt } of running.values()) {
        if (now >= givesUpAt || this.archive.isExpired(round)) running.delete(round);
        else if (upload.tick(now)) this.host.count('retry');
      }
    }
  }

  private all(): Release[] {
    return [...this.running.sum.values(), ...this.running.answer.values()];
  }
}
