import type { RealPlan } from '../../../firmware-sim/loopback/simulate.js';
import { withPeriod, type Outcome, type Simulation } from '../../../firmware-sim/simulation.js';
import type { Summary } from '../../../firmware-sim/tally.js';
import { formatDuration } from '../../../protocol/text/duration.js';
import { deviceCount } from '../../../protocol/fleet/fleet.js';
import { counted, grouped } from '../../../protocol/text/wording.js';

/** Rounded down, so that 100% means all. */
export function percent(part: number, whole: number): string {
  return `${whole === 0 ? 0 : Math.floor((1000 * part) / whole) / 10}%`;
}

export function finished({ complete, partial }: Summary): number {
  return complete + partial;
}

export function settingText({ fleet, rounds, seed }: Simulation): string {
  const { relays, collusion, recovery, periodMs, deadlineMs } = withPeriod(fleet);
  return (
    `${counted(deviceCount(fleet), 'device')} behind ${relays.length} relays, collusion ${collusion}, recovery ${recovery ? 'on' : 'off'}. ` +
    `${counted(rounds, 'round')} with a period of ${formatDuration(periodMs!)} and a deadline of ${formatDuration(deadlineMs)}, seed ${seed}.`
  );
}

export function realNetworkText({ speedUp }: RealPlan): string[] {
  return [
    `Sockets, TLS and brokers are real, so the timing above is shortened, and outages are ${Number(speedUp.toFixed(1))} times shorter than given.`,
    'TCP hides a lost packet. So here "loss" holds the data and all behind it back for 200 ms, doubling with each further loss, and six in a row break the connection. Nothing is duplicated or reordered.',
    'A crash cuts the links and restarts the node from its folder. Only virtual time loses unsynced writes, checks the disks and repeats exactly.',
  ];
}

export function summaryRows(summary: Summary): [label: string, text: string][] {
  const { rounds, complete, partial, failed, devices, latencyMs, bytes, wrong, violations } = summary;
  const latency = Object.entries(latencyMs ?? {}).map(([name, ms]) => `${name} ${formatDuration(ms)}`);
  const count = (amount: number, noun: string, plural: string): string =>
    `${grouped(amount)} ${amount === 1 ? noun : plural}`;
  return [
    [
      'rounds',
      `${percent(finished(summary), rounds)} finished: ${grouped(complete)} complete, ${grouped(partial)} partial, ${grouped(failed)} failed`,
    ],
    [
      'devices',
      `${percent(devices.counted, devices.awake)} of those awake were counted, ${percent(devices.counted, devices.expected)} of all`,
    ],
    ['latency', latency.join(', ') || 'no round finished'],
    [
      'bytes',
      `${grouped(bytes.deviceToRelay)} from devices and ${grouped(bytes.relayToDevice)} back; ${grouped(bytes.relayToServer)} from relays and ${grouped(bytes.serverToRelay)} back`,
    ],
    [
      'faults',
      `${counted(summary.lostPackets, 'packet')} lost, ${count(summary.retries, 'retry', 'retries')}, ${count(summary.crashes, 'crash', 'crashes')}`,
    ],
    ['checks', `${counted(wrong, 'wrong sum')}, ${counted(violations, 'violation')}`],
  ];
}

export function findingLines({ findings, summary }: Outcome): string[] {
  const lines = findings.map(({ rule, atMs, text }) => `${rule}, ${formatDuration(atMs)} into the run: ${text}.`);
  const unlisted = summary.wrong + summary.violations - findings.length;
  return unlisted > 0 ? [...lines, `… and ${grouped(unlisted)} more.`] : lines;
}
