import { checkTotal, decodeTotal } from '../../protocol/channels/layout.js';
import type { RoundResult } from '../../protocol/results/result.js';
import { setSize, splitByCluster, type Roster } from '../../protocol/wire/roster.js';
import type { ServerBatch } from './batches.js';
import type { Opening } from './round-journal.js';

export function isoTime(time: Date): string {
  return time.toISOString().replace('.000Z', 'Z');
}

/**
 * `total` is the roster's unmasked sum, or why there is none.
 * `roster` is missing when the server does not know who reported, and then nobody is named absent.
 */
export function roundResult(
  { manifest, clusterSizes }: ServerBatch,
  { round, time }: Opening,
  roster: Roster | undefined,
  total: Uint32Array | string,
  durationMs: number,
): RoundResult {
  const { fleet, layout } = manifest;
  const expected = layout.devices;
  const devices = roster ? setSize(roster.devices) : 0;
  const sets = roster ? splitByCluster(roster.devices, clusterSizes) : [];
  const attendance = {
    absent: sets.flatMap((set, place) => fleet.relays[place]!.devices.filter((_, index) => !set[index])),
    absentRelays: fleet.relays.filter((_, place) => roster?.relays[place] === 0).map(({ name }) => name),
    durationMs: Math.round(durationMs),
  };
  const opening = { round, time, ...(fleet.periodMs !== null && { periodMs: fleet.periodMs }) };
  // Invariant 4: a published sum is exact for the devices it names.
  if (typeof total !== 'string' && checkTotal(layout, total, devices)) {
    const channels = decodeTotal(layout, total, devices, fleet.collusion);
    const status = devices === expected ? 'complete' : 'partial';
    return { ...opening, status, devices, expected, ...attendance, channels };
  }
  const reason =
    typeof total === 'string'
      ? total
      : 'the check symbol does not match the sums: a node has the wrong keys, or a message was corrupted';
  return { ...opening, status: 'failed', reason, devices: 0, expected, ...attendance, channels: {} };
}
