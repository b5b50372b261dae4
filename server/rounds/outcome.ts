// Turns the end of a round into its result.
import { decodeTotal, totalFault } from '../../protocol/channels/layout.js';
import type { Fleet } from '../../protocol/fleet/fleet.js';
import type { FailureCode, RoundResult } from '../../protocol/results/result.js';
import { countDevices, type Headings } from '../../protocol/wire/heading.js';
import { unpackSet } from '../../protocol/wire/roster.js';
import { listNames } from '../../protocol/text/wording.js';
import type { ServerBatch } from './batches.js';
import type { Opening } from './round-journal.js';

/** Why a round has no sum. */
export interface Failure {
  code: FailureCode;
  reason: string;
}

export interface Outcome {
  /** Missing when the server does not know who reported, and then nobody is named absent. */
  headings?: Headings;
  /** The unmasked sum of the headings' devices, or why there is none. */
  total: Uint32Array | Failure;
}

function absentDevices(fleet: Fleet, headings: Headings): string[] {
  return fleet.relays.flatMap(({ devices }, place) => {
    const heading = headings.get(place);
    const set = heading && unpackSet(heading.set, devices.length);
    return devices.filter((_, index) => !set?.[index]);
  });
}

function clustersOf(fleet: Fleet, headings: Headings | undefined): NonNullable<RoundResult['clusters']> {
  return fleet.relays.map(({ name, devices }, place) => ({
    relay: name,
    devices: headings?.get(place)?.count ?? 0,
    expected: devices.length,
  }));
}

/** In words: by name, or by cluster where attendance is private. */
export function whoIsMissing(fleet: Fleet, headings: Headings): string {
  if (fleet.attendance === 'named') return listNames(absentDevices(fleet, headings));
  const short = clustersOf(fleet, headings).filter(({ devices, expected }) => devices < expected);
  return listNames(short.map(({ relay, devices, expected }) => `${expected - devices} at ${relay}`));
}

export function roundResult(
  { manifest }: ServerBatch,
  { round, time }: Opening,
  { headings, total }: Outcome,
  durationMs: number,
): RoundResult {
  const { fleet, layout } = manifest;
  const expected = layout.devices;
  const devices = headings ? countDevices(headings) : 0;
  const named = fleet.attendance === 'named';
  const attendance = {
    absent: headings && named ? absentDevices(fleet, headings) : [],
    absentRelays: fleet.relays.filter((_, place) => headings?.has(place) === false).map(({ name }) => name),
    ...(!named && { clusters: clustersOf(fleet, headings) }),
    durationMs: Math.round(durationMs),
  };
  const opening = { round, time, ...(fleet.periodMs !== null && { periodMs: fleet.periodMs }) };
  const failed = ({ code, reason }: Failure): RoundResult => {
    return { ...opening, status: 'failed', code, reason, devices: 0, expected, ...attendance, channels: {} };
  };
  if (!(total instanceof Uint32Array)) return failed(total);
  // Invariant 4: a published sum is exact for the devices it counts.
  const fault = totalFault(layout, total, devices);
  if (fault) return failed(fault);
  const channels = decodeTotal(layout, total, devices, fleet.collusion);
  const status = devices === expected ? 'complete' : 'partial';
  return { ...opening, status, devices, expected, ...attendance, channels };
}
