// Erases a relay's spent keys and sealed reports, and hands out the files that reports are stored in.
import type { Host } from '../../platform/node/driver.js';
import type { Keyring } from '../../platform/keys/keyring.js';
import { batchContents } from '../../platform/keys/kinds.js';
import { RoundSet, type RoundRange } from '../../protocol/batch/round-set.js';
import { chunkCount } from '../../protocol/wire/chunks.js';
import type { Vector } from './entries.js';
import { eraseReportFile, readReportFile, ReportFile, reportFilePath, storedReportFiles } from './report-file.js';

/** Erasing takes a while, above all with long vectors, so the rest of the round gets this head start. */
const ERASE_DELAY_MS = 250;
const LONG_ERASE_DELAY_MS = 1000;

/**
 * An erasure is written at once, but has no sync of its own: each would cost as much as the round's decisions do, and
 * none of those rests on it. The system writes it out within about half a minute, `flush` makes sure every few
 * rounds, and after a crash the next start repeats it.
 */
export class Erasure {
  /** When `run` next has work. */
  dueAt = Infinity;
  private readonly due: Record<Vector, number[]> = { sum: [], answer: [] };
  /** The number of the file that holds a round's reports. */
  private readonly files = new Map<number, number>();
  private readonly keysErased = new RoundSet();
  private readonly unsynced = new Set<string>();
  private flushes = 0;

  /** Erases the reports of every round but those in `unsealed`. */
  constructor(
    private readonly host: Host,
    private readonly keyring: Keyring<'relay'>,
    unsealed: RoundSet,
  ) {
    for (const number of storedReportFiles(host.disk)) {
      let round: number | undefined;
      for (const stored of readReportFile(host.disk, number)) if (unsealed.has(stored.round)) round = stored.round;
      if (round === undefined) eraseReportFile(host.disk, number);
      else this.files.set(round, number);
    }
  }

  reportsOf(round: number): ReportFile {
    const held = this.files.get(round);
    const taken = new Set(this.files.values());
    let number = held ?? 0;
    while (held === undefined && taken.has(number)) number++;
    this.files.set(round, number);
    this.unsynced.delete(reportFilePath(number));
    return new ReportFile(this.host.disk, number, round, held !== undefined);
  }

  /** Every verdict still to come waits for the seal, which holds the reports' sum and names their senders. */
  sealed(round: number): void {
    const number = this.files.get(round);
    if (number !== undefined) this.host.disk.abandon(reportFilePath(number));
  }

  /** Once a sum is durable its reports are due to go, and once an answer is, the round's keys. */
  schedule(round: number, durable: Vector): void {
    this.due[durable].push(round);
    const now = this.host.now();
    this.dueAt = this.long ? now + LONG_ERASE_DELAY_MS : Math.min(this.dueAt, now + ERASE_DELAY_MS);
  }

  run(): void {
    if (this.dueAt === Infinity) return;
    this.dueAt = Infinity;
    const answered = this.due.answer.splice(0);
    const paths = [...this.due.sum.splice(0), ...answered].flatMap((round) => this.eraseReports(round) ?? []);
    for (const round of answered) this.eraseKeys([round, round]);
    if (answered.length > 0) paths.push(...this.keyring.batches.flatMap(({ keys }) => batchContents(keys)));
    // Several rounds of long vectors would be so much to write that a flush held up a round.
    if (this.long || this.flushes > 0) return this.host.whenDurable(() => undefined);
    for (const path of paths) {
      this.host.disk.abandon(path);
      this.unsynced.add(path);
    }
  }

  /** Overwrites those keys that this run has not overwritten yet. */
  eraseKeys([from, to]: RoundRange): void {
    const left = new RoundSet();
    left.add(from, to);
    for (const range of this.keysErased.within(from, to)) left.delete(...range);
    for (const range of left.ranges) this.keyring.erase(...range);
    this.keysErased.add(from, to);
  }

  /** Calls back once every erasure so far is durable. */
  flush(done: () => void): void {
    const { disk } = this.host;
    for (const path of this.unsynced) if (disk.exists(path)) disk.open(path, 'write').close();
    this.unsynced.clear();
    this.flushes++;
    this.host.whenDurable(() => {
      this.flushes--;
      done();
    });
  }

  private get long(): boolean {
    return chunkCount(this.keyring.newest.symbols) > 1;
  }

  private eraseReports(round: number): string | undefined {
    const number = this.files.get(round);
    if (number === undefined) return undefined;
    this.files.delete(round);
    eraseReportFile(this.host.disk, number);
    return reportFilePath(number);
  }
}
