import type { Command } from 'commander';
import { parseAddress } from '../../../protocol/wire/address.js';
import { addressOption } from '../../node-command.js';

const HELP = `
Example:
  hushsum status /var/lib/hushsum/relay

It writes nothing, and works whether or not the node is running. A running node is asked about its link.
For a stopped one, status connects to the parent once with the node's own key.

Exit codes: 0 all is well, 1 something needs attention (keys that run low included), 2 bad usage.`;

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
    .summary("check a node's files, keys and link")
    .description("Says whether a node's files are sound, when its keys run out, and whether it reaches its parent.")
    .argument('<dir>', "a device's, a relay's or the server's folder")
    .option('--json', 'print one JSON object instead of text')
    .addOption(addressOption('connect', "where a stopped node's parent is (default: from the keys)"))
    .addHelpText('after', HELP)
    .action(run);
}
