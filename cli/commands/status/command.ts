import type { Command } from 'commander';
import { parseAddress } from '../../../protocol/wire/address.js';
import { addressOption } from '../../node-command.js';

const HELP = `
Example:
  hushsum status /var/lib/hushsum/relay

It writes nothing. A running node is asked about its link, its rounds and its quiet devices.
For a stopped one, status connects to the parent once with the node's own key.

Exits with 1 if something needs attention, such as failing rounds, a missing relay or keys that
run low, and with 2 for bad usage. A warning or a quiet device alone leaves it at 0.`;

async function run(folder: string, flags: { json?: boolean; connect?: string }): Promise<void> {
  const { examineNode } = await import('../../../status/report.js');
  const { statusText } = await import('./text.js');
  const status = await examineNode(folder, flags.connect === undefined ? undefined : parseAddress(flags.connect));
  process.stdout.write(`${flags.json ? JSON.stringify(status) : statusText(status)}\n`);
  if (!status.ok) process.exitCode = 1;
}

export function register(program: Command): void {
  program
    .command('status')
    .summary("check a node's files, keys, link and rounds")
    .description(
      "Say whether a node's files are sound, when its keys run out, whether it reaches its parent, and whether rounds succeed.",
    )
    .argument('<dir>', "a device's, a relay's or the server's folder")
    .option('--json', 'print one JSON object instead of text')
    .addOption(addressOption('connect', "where a stopped node's parent is (default: from the keys)"))
    .addHelpText('after', HELP)
    .action(run);
}
