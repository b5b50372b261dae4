// Reads a relay's folder without disturbing it, even while the relay runs: for `status` and the simulator's checkers.
import type { Disk } from '../../platform/storage/disk.js';
import { concernsRound } from './entries.js';
import { oldEntries } from './migration.js';
import { Register } from './register.js';
import { readReportFile, storedReportFiles, type StoredChunk } from './report-file.js';
import { RoundState } from './round-record.js';
import { storedSegments } from './segment-list.js';
import { readSegment } from './segments.js';

export function readRegister(disk: Disk): Register {
  const register = new Register();
  const segments = storedSegments(disk);
  if (segments.length === 0) for (const entry of oldEntries(disk)) register.apply(entry);
  for (const segment of segments) for (const record of readSegment(disk, segment)) register.apply(record);
  return register;
}

/** All that the journal holds of a round, expired or not, with the bytes of its chunks. */
export function readRound(disk: Disk, round: number): RoundState<Uint8Array> | undefined {
  const found: { kind: number; b: number; body: Uint8Array }[] = [];
  for (const segment of storedSegments(disk).reverse()) {
    const own: typeof found = [];
    for (const record of readSegment(disk, segment)) {
      if (concernsRound(record) && record.a === round) own.push({ ...record, body: Buffer.from(record.body) });
    }
    found.unshift(...own);
    const state = new RoundState<Uint8Array>();
    for (const { kind, b, body } of found)
      state.apply(
        kind,
        b,
        () => body,
        () => body,
      );
    if (state.batch) return state;
  }
  return undefined;
}

/** Every chunk of a report that is not erased, each valid until the next. Throws at damage to a round in `unsealed`. */
export function* readReports(disk: Disk, unsealed?: (round: number) => boolean): Generator<StoredChunk, void> {
  for (const number of storedReportFiles(disk)) yield* readReportFile(disk, number, unsealed);
}
