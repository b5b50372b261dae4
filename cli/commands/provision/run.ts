// `hushsum provision`: deals a batch into folders, and says where each goes.
import { join } from 'node:path';
import type { BatchPlan } from '../../../dealer/deal/batch-plan.js';
import { keyBytes } from '../../../dealer/deal/holders.js';
import { provision, type Provisioned } from '../../../dealer/provision.js';
import { formatDuration } from '../../../protocol/text/duration.js';
import { deviceCount } from '../../../protocol/fleet/fleet.js';
import { nodeFolder } from '../../../protocol/wire/names.js';
import { lastRound } from '../../../protocol/batch/node-keys.js';
import { counted, formatBytes, grouped } from '../../../protocol/text/wording.js';
import { readFleetFile } from '../../read-fleet.js';
import { printable, warn } from '../../terminal.js';
import { countRounds, UsageError, type Rounds } from '../../usage.js';
import { dealing } from './dealing.js';

export interface ProvisionFlags {
  rounds: Rounds;
  out: string;
  after?: string;
  fromRound?: number;
  dealer?: string;
  smallPieces?: boolean;
}

export async function runProvision(path: string, flags: ProvisionFlags): Promise<void> {
  if (flags.fromRound !== undefined && flags.after === undefined) {
    throw new UsageError('--from-round needs the batch to retire. Give its manifest with --after.');
  }
  if (flags.smallPieces && flags.dealer === undefined)
    throw new UsageError('--small-pieces is about parcels, which need --dealer.');
  const fleet = readFleetFile(path);
  let plan: BatchPlan | undefined;
  const dealt = await dealing((controls) =>
    provision(fleet, {
      ...flags,
      ...controls,
      rounds: countRounds(flags.rounds, fleet),
      onStart(started, warnings) {
        plan = started;
        for (const warning of warnings) warn(warning);
      },
    }),
  );
  if (plan && dealt) process.stdout.write(`${summary(plan, dealt, printable(flags.out), flags.dealer).join('\n')}\n`);
}

function summary(plan: BatchPlan, dealt: Provisioned, out: string, dealer?: string): string[] {
  const { fleet, design } = plan;
  const { periodMs, relays } = fleet;
  const each = keyBytes(plan, plan.rounds);
  const rounds = `Rounds ${grouped(dealt.firstRound)} to ${grouped(lastRound(dealt))}`;
  const refill = plan.sequence > 1;
  const table: [folder: string, target: string, command: string][] = [
    [join(out, nodeFolder('server', 'server')), 'the server', 'hushsum server DIR'],
    [
      join(out, 'relays', '<name>'),
      `each relay${each.relay > 0 ? ` (${formatBytes(each.relay)})` : ''}`,
      'hushsum relay DIR',
    ],
    [join(out, 'devices', '<name>'), `each device (${formatBytes(each.device)})`, 'hushsum agent DIR'],
  ];
  const width = (column: 0 | 1): number => Math.max(...table.map((row) => row[column].length));

  return [
    `Dealt batch ${dealt.batch} for ${printable(fleet.name)}: ${counted(relays.length, 'relay')}, ${counted(deviceCount(fleet), 'device')}, ${formatBytes(dealt.bytes)} of ${design.name} keys.`,
    periodMs === null
      ? `${rounds}: one is spent each time a round is requested.`
      : `${rounds}: at one every ${formatDuration(periodMs)}, they last ${formatDuration(periodMs * dealt.rounds)}.`,
    ...(plan.takeover ? [`This batch retires the previous one from round ${grouped(dealt.firstRound)}.`] : []),
    '',
    'Copy each folder to its own node only, over a channel you trust:',
    ...table.map(([folder, target, command]) =>
      `  ${folder.padEnd(width(0))}  to ${target.padEnd(width(1))}  ${refill ? '' : `then: ${command}`}`.trimEnd(),
    ),
    ...(refill ? ['Install it on each node, running or not, with: hushsum keys add NODE_DIR NEW_DIR'] : []),
    ...(fleet.server.broker === 'external'
      ? [`Give the broker the files in ${join(out, 'mosquitto')}. Its mosquitto.conf says how.`]
      : []),
    '',
    dealer === undefined
      ? `Keep ${join(out, 'manifest.json')}: it is public, and the next batch follows it with --after.`
      : `Keep ${printable(dealer)} secret, and make no copy. It holds no pad, but opens every parcel that "hushsum refill" sends from it.`,
    `Then destroy everything${dealer === undefined ? ' else' : ''} in ${out}. It holds every pad, so whoever has it can unmask every reading.`,
  ];
}
