// What a fleet asks of its machines for one batch, and whether ordinary machines can give it.
import type { ChannelSpec } from '../../protocol/channels/index.js';
import { clusterSizes, type Fleet } from '../../protocol/fleet/fleet.js';
import { formatDuration } from '../../protocol/text/duration.js';
import { counted, formatBytes, grouped } from '../../protocol/text/wording.js';

/** Bytes on disk for one batch. */
export interface BatchNeeds {
  rounds: number;
  /** Null when rounds open only on request. */
  lastsMs: number | null;
  device: number;
  relay: number;
  /** Every node's key files, which the dealer holds at once. */
  total: number;
  /** The server's stored results. An estimate, since their figures are stored as text. */
  results: number;
}

/** The size of the key files of a device, of the relay with the most, and of all nodes, for so many rounds. */
export type KeyBytes = (rounds: number) => { device: number; relay: number; total: number };

/** A Raspberry Pi's card, a laptop's disk and a home's network. */
const ORDINARY = { nodeBytes: 32e9, dealerBytes: 500e9, bitsPerSecond: 100e6 };

const RESULT_BYTES = { frame: 190, channel: 45, count: 4, double: 8 };

export function batchNeeds(fleet: Fleet, keyBytes: KeyBytes, rounds: number): BatchNeeds {
  const { device, relay, total } = keyBytes(rounds);
  return {
    rounds,
    lastsMs: fleet.periodMs === null ? null : fleet.periodMs * rounds,
    device,
    relay,
    total,
    results: rounds * fleet.channels.reduce((bytes, spec) => bytes + resultBytes(spec), RESULT_BYTES.frame),
  };
}

function resultBytes(spec: ChannelSpec): number {
  const { channel, count, double } = RESULT_BYTES;
  const own = channel + spec.name.length;
  if (spec.type === 'vector') return own + spec.length * double * (spec.maxWeight === undefined ? 2 : 1);
  if (spec.type === 'histogram') return own + spec.edges.join().length + spec.edges.length * count;
  return spec.type === 'category' ? own + JSON.stringify(spec.categories).length + spec.categories.length * count : own;
}

/** Why ordinary machines could not run this batch, each reason with its cure. Empty if they could. */
export function impracticalities(fleet: Fleet, keyBytes: KeyBytes, rounds: number, reportBytes: number): string[] {
  return [diskShortage(fleet, keyBytes, rounds), networkShortage(fleet, reportBytes)].filter((why) => why !== null);
}

function diskShortage(fleet: Fleet, keyBytes: KeyBytes, rounds: number): string | null {
  const excesses = (count: number): string[] => {
    const { device, relay, total } = batchNeeds(fleet, keyBytes, count);
    const holders = [
      ['in all', total, ORDINARY.dealerBytes, "a laptop's"],
      ['on each relay', relay, ORDINARY.nodeBytes, "a memory card's"],
      ['on each device', device, ORDINARY.nodeBytes, "a memory card's"],
    ] as const;
    return holders
      .filter(([, bytes, most]) => bytes > most)
      .map(([where, bytes, most, whose]) => `${formatBytes(bytes)} ${where}, more than ${whose} ${formatBytes(most)}`);
  };
  const found = excesses(rounds);
  if (found.length === 0) return null;
  let [fits, fails] = [0, rounds];
  while (fails - fits > 1) {
    const middle = Math.floor((fits + fails) / 2);
    if (excesses(middle).length === 0) fits = middle;
    else fails = middle;
  }
  const cures = [
    ...(fits > 0 ? [`deal at most ${counted(fits, 'round')} at a time`] : []),
    'report fewer values',
    ...(fleet.recovery ? ['set "recovery: false", with which relays hold no pads'] : []),
  ];
  return `Keys for ${counted(rounds, 'round')} take ${found.join(', and ')}. To need less, ${cures.join(', or ')}.`;
}

function networkShortage(fleet: Fleet, reportBytes: number): string | null {
  if (fleet.periodMs === null) return null;
  const largestCluster = clusterSizes(fleet).reduce((most, size) => Math.max(most, size));
  // With recovery each relay sends an answer as well as a sum.
  const toServer = fleet.relays.length * (fleet.recovery ? 2 : 1);
  const bytes = reportBytes * Math.max(largestCluster, toServer);
  const seconds = (8 * bytes) / ORDINARY.bitsPerSecond;
  if (seconds * 1000 <= fleet.periodMs) return null;
  return (
    `${largestCluster >= toServer ? 'A relay' : 'The server'} receives ${formatBytes(bytes)} a round, which takes ` +
    `${formatDuration(Math.ceil(seconds) * 1000)} at ${grouped(ORDINARY.bitsPerSecond / 1e6)} Mbit/s, but a round opens ` +
    `every ${formatDuration(fleet.periodMs)}. Give a longer period.`
  );
}
