// The words of `simulate`, for the terminal and the report alike.
import type { AmountAccount } from '../../../firmware-sim/checkers/amounts.js';
import type { RealPlan } from '../../../firmware-sim/loopback/simulate.js';
import { withPeriod, type Outcome, type Simulation } from '../../../firmware-sim/simulation.js';
import type { Needs, Summary } from '../../../firmware-sim/tally.js';
import { formatDuration } from '../../../protocol/text/duration.js';
import { deviceCount } from '../../../protocol/fleet/fleet.js';
import { counted, formatBytes, grouped, quote } from '../../../protocol/text/wording.js';

/** Rounded down, so that 100% means all. */
export function percent(part: number, whole: number): string {
  return `${whole === 0 ? 0 : Math.floor((1000 * part) / whole) / 10}%`;
}

/** A duration to the unit that a person would use. */
export function roughly(ms: number): string {
  const unit = [3_600_000, 60_000, 1000, 100].find((size) => ms >= 10 * size) ?? 1;
  return formatDuration(unit * Math.round(ms / unit));
}

function finished({ complete, partial }: Summary): number {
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

function upkeepRows({ upkeep }: Summary): [label: string, text: string][] {
  return upkeep
    ? [['upkeep', `${counted(upkeep.refills, 'refill')}, and ${counted(upkeep.visits, 'visit')} to a machine`]]
    : [];
}

function needsRows(needs: Needs | null): [label: string, text: string][] {
  if (!needs) return [];
  const { monthlyBytes: month, awakeMs, deadlineMs } = needs;
  const bytes = (count: number): string => formatBytes(Number(count.toPrecision(2)));
  return [
    [
      'data',
      `a month: ${bytes(month.device)} a device, or ${bytes(month.sleepingDevice)} if it connects anew for each round`,
    ],
    ['', `${bytes(month.relayUplink)} on a relay's uplink, or ${bytes(month.relay)} with its devices' links`],
    [
      'awake',
      `${roughly(awakeMs.p50)} a round for a device that sleeps, and ${roughly(awakeMs.p99)} in the slowest 1%`,
    ],
    [
      'deadline',
      deadlineMs === null
        ? 'too short: it cuts reports off'
        : `${formatDuration(deadlineMs)} would do for 99% of reports`,
    ],
  ];
}

const FATES: Record<Exclude<keyof AmountAccount, 'metered' | 'published'>, string> = {
  unsummed: 'in rounds that failed, or went without its relay',
  refused: 'in reports that were refused',
  unconfirmed: 'in reports that got no verdict',
  unseen: 'never shown to an agent, as before a reset',
  unreported: 'in no report: new baselines, power cuts and rounding',
  waiting: 'measured after the last report',
};

function amountRows([name, account]: [string, AmountAccount]): [label: string, text: string][] {
  const { metered, published } = account;
  const figure = (amount: number): string => amount.toLocaleString('en-US', { maximumFractionDigits: 9 });
  const share = metered === 0 ? 0 : Math.floor((100_000 * published) / metered) / 1000;
  const rest = Object.entries(FATES).flatMap(([part, fate]): [string, string][] => {
    const amount = account[part as keyof typeof FATES];
    return amount <= 0 ? [] : [['', `${figure(amount)} ${fate}`]];
  });
  return [
    ['amounts', `${quote(name)}: ${figure(published)} published of ${figure(metered)} metered (${share}%)`],
    ...rest,
  ];
}

export function summaryRows(summary: Summary): [label: string, text: string][] {
  const { slots, rounds, complete, partial, failed, devices, latencyMs, bytes, wrong, violations } = summary;
  const latency = Object.entries(latencyMs ?? {}).map(([name, ms]) => `${name} ${formatDuration(ms)}`);
  const count = (amount: number, noun: string, plural: string): string =>
    `${grouped(amount)} ${amount === 1 ? noun : plural}`;
  return [
    [
      'slots',
      `${percent(slots.summed, slots.total)} have a sum: ${grouped(slots.summed)} of ${grouped(slots.total)}, with ${grouped(slots.failed)} failed and ${counted(slots.gaps, 'gap')}; the longest wait was ${roughly(slots.longestWaitMs)}`,
    ],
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
    ...Object.entries(summary.amounts).flatMap(amountRows),
    ...upkeepRows(summary),
    ...needsRows(summary.needs),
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
