import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { FolderDisk } from '../../platform/storage/folder-disk.js';
import type { RoundResult } from '../../protocol/results/result.js';
import { ResultLog } from '../../server/results/result-log.js';

export const LOOPBACK = { host: '127.0.0.1', port: 0 };

export function sampleResult(round: number, changes: Partial<RoundResult> = {}): RoundResult {
  return {
    round,
    time: new Date(Date.UTC(2026, 0, 1) + round * 60_000).toISOString().replace('.000', ''),
    status: 'complete',
    devices: 4,
    expected: 4,
    absent: [],
    absentRelays: [],
    durationMs: 12,
    channels: { temp: { count: 4, sum: -4 * round, mean: -round } },
    ...changes,
  };
}

export function sampleFleet(changes = {}) {
  return {
    name: 'street',
    collusion: 1,
    threshold: 2,
    periodMs: 60_000,
    deadlineMs: 20_000,
    graceMs: 10_000,
    relays: [
      { name: 'north', devices: ['n1', 'n2'] },
      { name: 'south', devices: ['s1', 's2'] },
    ],
    channels: [{ name: 'temp', type: 'number' }],
    ...changes,
  };
}

/** A ServerView over a real result log, with results that the test makes up instead of rounds. */
export function storedView(fleet = sampleFleet()) {
  const folder = mkdtempSync(join(tmpdir(), 'hushsum-view-'));
  const disk = new FolderDisk(folder, { durable: false });
  const log = new ResultLog(disk);
  const listeners = new Set<(result: RoundResult) => void>();
  const state = {
    fleet,
    phase: 'idle',
    round: null,
    roundsLeft: 900,
    roundsInstalled: 1000,
    health: {
      state: 'ok',
      problems: [],
      failedRounds: 0,
      failure: null,
      waitingRounds: 0,
      gaps: 0,
      missingRelays: [],
      quietDevices: [],
      quietCount: 0,
    },
    relays: fleet.relays.map(({ name }) => ({ name, connected: true })),
    counts: {},
  };
  const view = {
    folder,
    state,
    listeners,
    publish(...results: RoundResult[]) {
      for (const result of results) {
        log.append(result);
        disk.syncNow();
        for (const listener of listeners) listener(result);
      }
    },
    status: () => state,
    results: (query?) => log.read(query),
    totals: () => log.totals(),
    onResult(listener) {
      listeners.add(listener);
      return () => void listeners.delete(listener);
    },
    async openRound() {
      const result = sampleResult(log.lastRound + 1);
      view.publish(result);
      return result;
    },
    remove() {
      log.close();
      rmSync(folder, { recursive: true });
    },
  };
  return view;
}
