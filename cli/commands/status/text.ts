// A node's status, for people.
import { whoLacks } from '../../../protocol/parcels/progress.js';
import { DAY_MS, formatDuration, HOUR_MS, MINUTE_MS, SECOND_MS } from '../../../protocol/text/duration.js';
import { counted, grouped, quote } from '../../../protocol/text/wording.js';
import { QUIET_WORDS } from '../../../protocol/wire/quiet.js';
import { PARENTS, type NodeStatus } from '../../../status/report.js';
import { printable } from '../../terminal.js';

const QUIET_DEVICES_SHOWN = 30;

function roughly(ms: number): string {
  const unit = [DAY_MS, HOUR_MS, MINUTE_MS].find((each) => ms >= 3 * each) ?? SECOND_MS;
  return formatDuration(Math.max(0, Math.round(ms / unit) * unit));
}

function runway({ round, roundsLeft, runsOutAt }: NodeStatus): string {
  if (round === null || roundsLeft === null) return 'unknown until the files are sound';
  const left = `${counted(roundsLeft, 'round')} left${round > 0 ? ` after round ${grouped(round)}` : ''}`;
  if (roundsLeft === 0) return left;
  if (runsOutAt === null) return `${left}; one goes with each request`;
  return `${left}; they run out in about ${roughly(Date.parse(runsOutAt) - Date.now())}, at ${runsOutAt}`;
}

function linkLines({ role, links, pid }: NodeStatus): string[] {
  if (links.length === 0) return ['none needed: the relays connect to this server'];
  return links.map(({ address, connected, fault }) => {
    const good = pid === null ? "accepts this node's key" : 'connected';
    return `${PARENTS[role]} at ${address}: ${connected ? good : (fault?.replace('-', ' ') ?? 'connecting')}`;
  });
}

function refillLines({ refill }: NodeStatus): string[] {
  const lacking = refill && whoLacks(refill);
  if (!refill || (refill.begun && !lacking)) return [];
  return [`batch ${refill.batch} ${lacking ? `has yet to reach ${lacking}` : 'has reached every node'}`];
}

function quietCount({ health }: NodeStatus): number {
  return health && 'quietCount' in health ? health.quietCount : (health?.quietDevices.length ?? 0);
}

function quietLines(status: NodeStatus): string[] {
  const lines = (status.health?.quietDevices ?? []).slice(0, QUIET_DEVICES_SHOWN).map((device) => {
    const where = 'relay' in device ? ` of relay ${quote(device.relay)}` : '';
    const when = `for ${roughly(Date.now() - Date.parse(device.since))}, since ${device.since}`;
    return `${quote(device.name)}${where} ${when}${device.why === null ? '' : `: ${QUIET_WORDS[device.why]}`}`;
  });
  const more = quietCount(status) - lines.length;
  return more > 0 ? [...lines, `and ${grouped(more)} more: see --json`] : lines;
}

function roundLines({ health }: NodeStatus): string[] {
  if (!health) return [];
  const parts = health.waitingRounds > 0 ? [`${grouped(health.waitingRounds)} waiting`] : [];
  if ('gaps' in health && health.failedRounds > 0) parts.unshift(`${grouped(health.failedRounds)} FAILED in a row`);
  if ('gaps' in health && health.gaps > 0) parts.push(`${counted(health.gaps, 'gap')}, where no relay opened a round`);
  return parts.length > 0 ? [parts.join('; ')] : [];
}

function verdictLines(status: NodeStatus): string[] {
  const list = (noun: string, texts: string[]): string[] =>
    texts.length === 0 ? [] : [`${counted(texts.length, noun)}:`, ...texts.map((text) => `- ${text}`)];
  const lines = [...list('problem', status.problems), ...list('warning', status.warnings)];
  if (lines.length > 0) return lines;
  if (status.pid === null) return ['Nothing is wrong with this node, but it is not running.'];
  const quiet = quietCount(status);
  return [
    quiet === 0
      ? 'All is well.'
      : `This node is well, but ${counted(quiet, 'device')} ${quiet === 1 ? 'is' : 'are'} quiet.`,
  ];
}

export function statusText(status: NodeStatus): string {
  const { role, name, fleet, pid } = status;
  const row = (label: string, text: string): string => `  ${label.padEnd(7)}${text}`;
  const who = role === 'server' ? 'The server' : `${role === 'relay' ? 'Relay' : 'Device'} ${quote(name)}`;
  return [
    `${who} of fleet ${quote(fleet)}: ${pid === null ? 'not running' : `running as process ${pid}`}`,
    row('Files', status.filesSound ? 'sound' : 'NOT sound'),
    ...status.batches.map(({ batch, firstRound, lastRound }) =>
      row('Batch', `${batch}, rounds ${grouped(firstRound)} to ${grouped(lastRound)}`),
    ),
    row('Keys', runway(status)),
    ...refillLines(status).map((line) => row('Refill', line)),
    ...linkLines(status).map((line) => row('Link', line)),
    ...roundLines(status).map((line) => row('Rounds', line)),
    ...quietLines(status).map((line) => row('Quiet', line)),
    '',
    ...verdictLines(status),
  ]
    .map(printable)
    .join('\n');
}
