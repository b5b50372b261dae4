import { crc32 } from 'node:zlib';
import type { Disk } from '../../platform/storage/disk.js';
import { formatResult } from '../../protocol/results/result-json.js';
import type { RoundResult } from '../../protocol/results/result.js';
import { unhandled } from '../../protocol/wire/messages.js';
import { ResultLog } from '../../server/results/result-log.js';
import type { Checker, Scene } from './checker.js';
import type { Watched } from './watched.js';

/** Reads the stored results above a round. */
export type StoredResults = (after: number) => Iterable<RoundResult>;

/** How many results are compared at each start of the server. The end of the run compares them all. */
const RECENT_RESULTS = 8;

/** A published result stays on the server's disk, unchanged, and round numbers only grow, even across a restore. */
export class ResultHistory implements Checker<'history'> {
  private history: { round: number; checksum: number }[] = [];
  /** No round up to this one may open again. Unlike `history`, a restore does not turn it back. */
  private closed = 0;
  private opened = 0;
  /** The highest round that a relay has answered, or that has a sum. */
  private unmasked = 0;

  constructor(private readonly scene: Scene) {}

  sent(message: Watched<'history'>): void {
    const { round } = message;
    switch (message.type) {
      case 'answered':
        this.unmasked = Math.max(this.unmasked, round);
        return;
      case 'open':
        if (round <= this.closed || round < this.opened) {
          this.scene.flag('rounds-grow', `the server opened round ${round} again`);
        }
        this.opened = round;
        return;
      default:
        unhandled(message);
    }
  }

  published(result: RoundResult): void {
    const { round } = result;
    const last = this.history.at(-1)?.round ?? 0;
    if (round <= last) this.scene.flag('rounds-grow', `the result of round ${round} came after that of round ${last}`);
    this.history.push({ round, checksum: crc32(formatResult(result)) });
    this.closed = Math.max(this.closed, round);
    // Without recovery a copy may run its last round again, and can only get the same sums.
    if (result.status !== 'failed')
      this.unmasked = Math.max(this.unmasked, round - Number(!this.scene.batchOf(round).fleet.recovery));
  }

  /** A restore loses the later results by its nature, and may reuse the number of a round that revealed nothing. */
  serverRestored(copy: Disk): void {
    const log = new ResultLog(copy, 'read');
    this.history = Array.from(log.read({}), (result) => ({
      round: result.round,
      checksum: crc32(formatResult(result)),
    }));
    this.closed = Math.max(log.lastRound, this.unmasked);
    this.opened = 0;
  }

  /** Returns the results that were stored just before a crash, and so never published. */
  compare(stored: StoredResults, count = RECENT_RESULTS): RoundResult[] {
    const expected = new Map(this.history.slice(-count).map(({ round, checksum }) => [round, checksum]));
    const last = this.history.at(-1)?.round ?? 0;
    const unpublished: RoundResult[] = [];
    for (const result of stored(this.history[this.history.length - count - 1]?.round ?? 0)) {
      if (result.round > last) unpublished.push(result);
      else if (expected.get(result.round) === crc32(formatResult(result))) expected.delete(result.round);
    }
    for (const round of expected.keys())
      this.scene.flag('results-kept', `the result of round ${round} is lost or changed`);
    return unpublished;
  }
}
