// Takes over a folder of version 1, which kept a file for each round. A power cut at any step loses nothing:
//   1. state/expired.log gets the journal's version 2, which makes earlier releases refuse the folder by name;
//   2. the open round's reports are copied, and then the first segment appears, whole;
//   3. the old files go. Until then each start repeats whatever step is missing.
import type { Host } from '../../platform/node/driver.js';
import type { Disk } from '../../platform/storage/disk.js';
import { Journal, readJournal, writeJournal, type JournalEntry } from '../../platform/storage/journal.js';
import { damaged } from '../../platform/storage/journal-record.js';
import { endsTorn } from '../../platform/storage/journal-v1.js';
import { unpackSet } from '../../protocol/wire/roster.js';
import { HushsumError, invariant } from '../../scheme/error.js';
import {
  ANSWER_CHUNK,
  ANSWERED,
  expiredEntry,
  OPENED,
  openedEntry,
  SEALED,
  sealedEntry,
  SUM_CHUNK,
} from './entries.js';
import { ReportFile, reportFilePath, storedReportFiles } from './report-file.js';
import { checkSegments, segmentPath, storedSegments } from './segment-list.js';

/** Every release opens this before it decides anything. Without it, one that knows no segments would give a second sum. */
const FENCE_PATH = 'state/expired.log';

type OldFile = 'round' | 'reports';

function oldPath(file: OldFile, round: number): string {
  return `state/${file}-${round}.log`;
}

function oldRounds(disk: Disk, file: OldFile): number[] {
  const pattern = new RegExp(`^${file}-(\\d+)\\.log$`);
  const rounds = disk.list('state').flatMap((name) => pattern.exec(name)?.[1] ?? []);
  return rounds.map(Number).sort((a, b) => a - b);
}

/** Version 1 has the same kinds of record, with the round in the file's name. */
function* roundEntries(disk: Disk, round: number, serial: number): Generator<JournalEntry, void> {
  for (const { kind, a, b, body, crc } of readJournal(disk, oldPath('round', round))) {
    if (kind === OPENED) yield openedEntry(round, serial, Buffer.from(body).toString('hex'));
    else if (kind === SUM_CHUNK || kind === ANSWER_CHUNK) yield { kind, a: round, b: a, body, crc };
    else if (kind === ANSWERED) yield { kind, a: round, body };
    else if (kind === SEALED) {
      const set = unpackSet(body, a);
      invariant(set, 'a stored set fits its cluster');
      yield sealedEntry(round, set, b === 1);
    }
  }
}

/** A version 1 folder's contents as records of the journal, read without disturbing it. Rounds in `lost` expire. */
export function* oldEntries(disk: Disk, lost: readonly number[] = []): Generator<JournalEntry, void> {
  for (const { a, b } of readJournal(disk, FENCE_PATH)) yield expiredEntry([a, b]);
  for (const [serial, round] of oldRounds(disk, 'round').entries()) {
    if (lost.includes(round)) yield expiredEntry([round, round]);
    else yield* roundEntries(disk, round, serial);
  }
}

function copyReports(disk: Disk, round: number, number: number): void {
  const file = new ReportFile(disk, number, round);
  try {
    for (const { a: device, b: chunk, body: symbols, crc } of readJournal(disk, oldPath('reports', round))) {
      file.append({ device, chunk, symbols, crc });
    }
  } finally {
    file.close();
  }
}

/** Copies the reports of unsealed rounds. Returns the rounds whose files are damaged. */
function prepare(host: Pick<Host, 'disk' | 'notice'>): number[] {
  const { disk } = host;
  for (const number of storedReportFiles(disk)) disk.remove(reportFilePath(number));
  return oldRounds(disk, 'round').filter((round, number) => {
    try {
      let sealed = false;
      for (const { kind } of roundEntries(disk, round, 0)) sealed ||= kind === SEALED;
      // Version 1 wrote answers into the sector that held the seal, so a torn one may have taken the seal with it.
      if (!sealed && endsTorn(disk, oldPath('round', round))) throw damaged(disk.describe(oldPath('round', round)), 0);
      if (!sealed && disk.exists(oldPath('reports', round))) copyReports(disk, round, number);
      return false;
    } catch (error) {
      if (!(error instanceof HushsumError) || error.code !== 'damaged') throw error;
      // The relay may have given a sum in this round. Having it expire keeps that promise without the record.
      host.notice('error', 'round-lost', `This relay takes no further part in round ${round}. ${error.message}`);
      return true;
    }
  });
}

/** Leaves any relay's folder, a fresh one too, with a segment and the fence. */
export function migrate(host: Pick<Host, 'disk' | 'notice'>): void {
  const { disk } = host;
  const fence = new Journal(disk, FENCE_PATH);
  try {
    if (storedSegments(disk).length === 0) {
      checkSegments(disk);
      writeJournal(disk, segmentPath(1), oldEntries(disk, prepare(host)));
    }
    const old = (['reports', 'round'] as const).flatMap((file) =>
      oldRounds(disk, file).map((round) => oldPath(file, round)),
    );
    if (old.length === 0 && fence.size === 0) return;
    disk.syncNow();
    for (const path of old) disk.remove(path);
    fence.rewrite([]);
  } finally {
    fence.close();
  }
}
