import { formatDuration } from '../../../protocol/text/duration.js';
import { counted, grouped, quote } from '../../../protocol/text/wording.js';
import { PARENTS, type NodeStatus } from '../../../status/report.js';
import { printable } from '../../terminal.js';

const [SECOND, MINUTE, HOUR, DAY] = [1000, 60_000, 3_600_000, 86_400_000];

function roughly(ms: number): string {
  const unit = [DAY, HOUR, MINUTE].find((each) => ms >= 3 * each) ?? SECOND;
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

export function statusText(status: NodeStatus): string {
  const { role, name, fleet, pid, problems } = status;
  const row = (label: string, text: string): string => `  ${label.padEnd(7)}${text}`;
  const who = role === 'server' ? 'The server' : `${role === 'relay' ? 'Relay' : 'Device'} ${quote(name)}`;
  return [
    `${who} of fleet ${quote(fleet)}: ${pid === null ? 'not running' : `running as process ${pid}`}`,
    row('Files', status.filesSound ? 'sound' : 'NOT sound'),
    ...status.batches.map(({ batch, firstRound, lastRound }) =>
      row('Batch', `${batch}, rounds ${grouped(firstRound)} to ${grouped(lastRound)}`),
    ),
    row('Keys', runway(status)),
    ...linkLines(status).map((line) => row('Link', line)),
    '',
    ...(status.ok
      ? ['All is well.']
      : [`${counted(problems.length, 'problem')}:`, ...problems.map((text) => `- ${text}`)]),
  ]
    .map(printable)
    .join('\n');
}
