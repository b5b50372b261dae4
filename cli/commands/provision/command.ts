import type { Command } from 'commander';
import { MAX_ROUND } from '../../../protocol/batch/manifest.js';
import type { ProvisionFlags } from './run.js';
import { integer, roundsOrDuration } from '../../usage.js';

export function register(program: Command): void {
  program
    .command('provision')
    .summary('deal a batch of keys for a fleet')
    .description(
      'Deal a batch of one-time keys: a public manifest, and a secret folder for the server, each relay and each device. ' +
        'Run it on a machine you trust. It needs no network, and never overwrites keys.',
    )
    .argument('<fleet>', 'the fleet file')
    .requiredOption(
      '--rounds <n>',
      'how many rounds the keys last, or how long, as in 30d',
      roundsOrDuration(MAX_ROUND),
    )
    .requiredOption('--out <dir>', 'a new or empty folder for the batch')
    .option('--dealer <dir>', 'also make the folder from which "hushsum refill" sends later batches')
    .option('--small-pieces', "with --dealer: seal devices' parcels in pieces that suit a microcontroller")
    .option('--after <manifest>', 'follow an earlier batch: its manifest.json, or the folder that holds it')
    .option(
      '--from-round <round>',
      'with --after: take over at this round, retiring the rest of that batch',
      integer(1, MAX_ROUND),
    )
    .addHelpText(
      'after',
      `
Examples:
  Keys for 30 days, after which "hushsum refill" sends more:
    hushsum provision fleet.yaml --rounds 30d --out keys --dealer dealer
  The next 30 days, carried by hand:
    hushsum provision fleet.yaml --rounds 30d --out keys-2 --after keys/manifest.json
  New keys from round 5000 on, after a theft:
    hushsum provision fleet.yaml --rounds 30d --out keys-2 --after keys/manifest.json --from-round 5000`,
    )
    .action(async (path: string, flags: ProvisionFlags) => {
      const { runProvision } = await import('./run.js');
      await runProvision(path, flags);
    });
}
