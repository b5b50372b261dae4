// Writes a plan for people: what the operator must provide first, and the theory last.
import { describeCertificate } from '../../../dealer/plan/certificate.js';
import type { InfeasiblePlan } from '../../../dealer/plan/infeasible.js';
import type { ChannelPlan, FleetPlan, PlanShape, Storage } from '../../../dealer/plan/plan.js';
import { formatDuration } from '../../../protocol/text/duration.js';
import { counted, formatBytes, grouped } from '../../../protocol/text/wording.js';
import { printable } from '../../terminal.js';

const LINE_WIDTH = 100;

export function infeasibleText(plan: InfeasiblePlan): string {
  return page([
    [`Not feasible: ${headline(plan)}.`, ...paragraph(`${plan.reason} No keys can prevent that.`)],
    ['Any one of these makes it feasible', ...plan.alternatives.flatMap(({ change }) => paragraph(change))],
  ]);
}

/** `assumed` says that no fleet file gave the channels and the period. */
export function planText(plan: FleetPlan, assumed: boolean): string {
  const assumption = 'Sums and sizes assume one number channel and the default period. Give a fleet file for your own.';
  const verdict = plan.impractical.length > 0 ? 'Feasible, but impractical' : 'Feasible';
  return page([
    [`${verdict}: ${headline(plan)}, ${plan.recovery ? 'with' : 'without'} recovery.`],
    needs(plan),
    channels(plan),
    sums(plan),
    ...noise(plan),
    absence(plan),
    collusion(plan),
    keys(plan),
    rates(plan),
    ...(assumed ? [[assumption]] : []),
  ]);
}

function headline({ relays, devices, largestCluster, equalClusters, collusion }: PlanShape): string {
  const clusters = `${equalClusters ? '' : 'up to '}${counted(largestCluster, 'device')}`;
  return `${counted(relays, 'relay')} of ${clusters} (${grouped(devices)} in all), collusion ${grouped(collusion)}`;
}

function keys(plan: FleetPlan): string[] {
  const certificate = describeCertificate({ ...plan, name: plan.design });
  return [
    'Keys',
    ...paragraph(`${plan.design}, mod p = ${plan.prime}: ${certificate}.`),
    ...plan.warnings.flatMap((warning) => paragraph(`Warning: ${warning}`)),
    ...paragraph(
      'Keys carried by hand are secret against any computer, but those that "hushsum refill" sends are only as secret ' +
        "as AES-256, and as the dealer's folder and the node's own.",
    ),
  ];
}

function rates(plan: FleetPlan): string[] {
  const { rates, recovery, relays, sourceKeyRate, optimalSourceKeyRate, baselineSourceKeyRate } = plan;
  const rows: [string, number, number, number][] = [
    ['device to relay (R_X)', rates.report, 1, 1],
    ['relay to server (R_Y)', rates.relayToServer, 1, 1],
    ["a device's pad (R_Z)", rates.pad, 1, 1],
    ['source key (R_ZΣ)', rates.sourceKey, optimalSourceKeyRate, baselineSourceKeyRate],
  ];
  const yardstick = plan.optimumApplies ? 'optimum' : "paper's";
  const note = recovery
    ? `The paper's rates are for relays without keys, so they are no bound here. With recovery a relay also sends an answer, and holds its own pad and ${grouped(sourceKeyRate + relays)} share symbols per input symbol (${grouped(plan.devices + relays)} if the devices' pads were independent).`
    : plan.equalClusters
      ? null
      : "For unequal clusters the paper's source key rate is enough, but is not known to be the least.";
  return [
    'Rates, in symbols per input symbol',
    ...table(
      [['', 'this fleet', yardstick, 'baseline'], ...rows.map(([name, ...values]) => [name, ...values.map(grouped)])],
      1,
    ),
    ...(note ? paragraph(note) : []),
  ];
}

function collusion({ collusion, maxCollusion, recovery, threshold, relays }: FleetPlan): string[] {
  const helpers = collusion === 0 ? 'no device' : `up to ${counted(collusion, 'device')}`;
  const lines = [
    `Any one relay, with ${helpers} on its side, learns nothing about the others' readings.`,
    `The server, with ${recovery ? 'one relay and ' : ''}${helpers} on its side, learns only the sums below.`,
    recovery
      ? `Any ${grouped(threshold)} of the ${counted(relays, 'relay')} together can rebuild every unspent pad, and so read every report that they see.`
      : 'Relays that collude with each other, or with the server, are not covered.',
  ];
  if (recovery && 2 * threshold < relays + 2) {
    lines.push(
      `A server that breaks protocol, helped by one relay, could get two rosters answered. "threshold: ${threshold + 1}" rules that out.`,
    );
  }
  lines.push(`These relays and devices allow a collusion of at most ${grouped(maxCollusion ?? 0)}.`);
  return ['Who may collude', ...lines.flatMap(paragraph)];
}

function absence({ recovery, threshold, minDevices, relays, devices }: FleetPlan): string[] {
  return [
    'Who may be missing',
    ...paragraph(
      recovery
        ? `A round needs ${grouped(threshold)} of ${counted(relays, 'relay')} (threshold) and ${grouped(minDevices)} of ${counted(devices, 'device')} (minDevices).`
        : 'Nobody: one silent device or relay fails the round.',
    ),
  ];
}

function sums({ sums, recovery, channels, attendance, historyWarning }: FleetPlan): string[] {
  const units = new Map(channels.map(({ name, unit }) => [name, unit === null ? '' : ` ${printable(unit)}`]));
  const who = attendance === 'private' ? 'how many per relay' : 'who';
  const rows = sums.map(({ channel, sum, symbols, roundingError }) => [
    printable(channel),
    printable(sum),
    grouped(symbols),
    roundingError ? `±${Number(roundingError.toPrecision(6))}${units.get(channel)}` : 'exact',
  ]);
  const warnings = sums.flatMap(({ channel, warning }) =>
    warning ? paragraph(`Warning, ${printable(channel)}: ${warning}`) : [],
  );
  return [
    `What the server learns each round, beside ${who} reported${recovery ? ' (sums are over those devices)' : ''}`,
    ...table([['channel', 'sum', 'symbols', 'rounding per device'], ...rows], 2),
    ...warnings,
    ...(historyWarning === null ? [] : paragraph(`Warning: ${historyWarning}`)),
  ];
}

function noise({ noise, sums, channels, devices }: FleetPlan): string[][] {
  if (!noise) return [];
  const { epsilon, delta, rounds } = noise;
  const units = new Map(channels.map(({ name, unit }) => [name, unit === null ? '' : ` ${printable(unit)}`]));
  const figure = (value: number): string => `±${value.toLocaleString('en', { maximumSignificantDigits: 3 })}`;
  // Only the sums of values are rounded, and only they are in the channel's unit.
  const rows = sums.map(({ channel, sum, noise = 0, roundingError }) => [
    printable(channel),
    printable(sum),
    `${figure(noise)}${roundingError ? units.get(channel) : ''}`,
    `${figure(noise / devices)}${roundingError ? units.get(channel) : ''}`,
  ]);
  const promise = `epsilon ${epsilon}${delta === null ? '' : `, delta ${delta}`}`;
  return [
    [
      `Noise that hides what one device reports in any ${rounds === 1 ? 'one round' : counted(rounds, 'round')} (${promise})`,
      ...table([['channel', 'sum', 'noise', `per device`], ...rows], 2),
      ...paragraph(
        `Each is one standard deviation of discrete ${delta === null ? 'Laplace' : 'Gaussian'} noise. Compare the last column with a typical reading: if it is not far smaller, the noise drowns the signal.`,
      ),
      ...channels.flatMap(({ name, noiseWarning }) =>
        noiseWarning ? paragraph(`Warning, ${printable(name)}: ${noiseWarning}`) : [],
      ),
    ],
  ];
}

function needs({ batch, storage, report, periodMs, impractical }: FleetPlan): string[] {
  const pace =
    periodMs === null
      ? 'opened on request'
      : `which last ${formatDuration(periodMs * batch.rounds)} at one every ${formatDuration(periodMs)}`;
  const row = (name: string, bytes: number): string[] => [name, bytes === 0 ? 'none' : formatBytes(bytes)];
  const rows = [
    [...row('keys on each device', batch.device), growth(storage.device)],
    [...row('keys on each relay', batch.relay), growth(storage.relay)],
    [...row('keys in all, on the dealer', batch.total), ''],
    [...row('results on the server, about', batch.results), ''],
  ];
  const chunks = report.chunks > 1 ? ` in ${counted(report.chunks, 'chunk')}` : '';
  return [
    `Disk for ${counted(batch.rounds, 'round')}, ${pace}`,
    ...table(rows, 1),
    ...paragraph(
      `Each round a device sends at most ${counted(report.maxBytes, 'byte')}${chunks}, before MQTT and TLS: ${counted(report.symbols, 'symbol')}, the check symbol included.`,
    ),
    ...impractical.flatMap((reason) => paragraph(`Impractical: ${reason}`)),
  ];
}

function growth({ round, year }: Storage): string {
  if (round === 0) return '';
  return `(${formatBytes(round)} a round${year === null ? '' : `, ${formatBytes(year)} a year`})`;
}

const TAKEN: Record<ChannelPlan['take'], string> = {
  latest: 'its newest value',
  mean: "the mean of the period's values",
  sum: 'the amounts since its last report',
  increase: 'how far its counter has risen',
};

function channels({ channels }: FleetPlan): string[] {
  const rows = channels.map(({ name, type, unit, take, holdMs }) => [
    printable(name),
    type,
    printable(unit ?? '-'),
    `${take}: ${TAKEN[take]}${holdMs === null ? '' : `, held up to ${formatDuration(holdMs)}`}`,
  ]);
  return [
    'What each device reports',
    ...table([['channel', 'type', 'unit', 'take'], ...rows], 4),
    ...channels.flatMap(({ name, warning }) => (warning ? paragraph(`Warning, ${printable(name)}: ${warning}`) : [])),
  ];
}

/** The first `textColumns` are aligned to the left, and the figures after them to the right. */
function table(rows: string[][], textColumns: number): string[] {
  const widths = rows[0]!.map((_, column) => rows.reduce((width, row) => Math.max(width, row[column]!.length), 0));
  const fit = (cell: string, column: number): string =>
    column < textColumns ? cell.padEnd(widths[column]!) : cell.padStart(widths[column]!);
  return rows.map((row) => `  ${row.map(fit).join('   ')}`.trimEnd());
}

function paragraph(text: string): string[] {
  const lines: string[] = [];
  for (const word of text.split(' ')) {
    const last = lines.at(-1);
    if (last !== undefined && last.length + word.length < LINE_WIDTH) lines[lines.length - 1] = `${last} ${word}`;
    else lines.push(`  ${word}`);
  }
  return lines;
}

function page(sections: string[][]): string {
  return `${sections.map((lines) => lines.join('\n')).join('\n\n')}\n`;
}
