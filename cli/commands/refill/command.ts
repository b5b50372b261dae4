import { Option, type Command } from 'commander';
import { MAX_ROUND } from '../../../protocol/batch/manifest.js';
import { tokenFileOption } from '../../node-command.js';
import { duration, integer, roundsOrDuration } from '../../usage.js';
import type { RefillFlags } from './run.js';

const HELP = `
Examples:
  The next 90 days:
    hushsum refill fleet.yaml --dealer dealer --rounds 90d --to http://127.0.0.1:8080
  A device has been added to the fleet file, and joins in ten minutes:
    hushsum refill fleet.yaml --dealer dealer --rounds 90d --to http://127.0.0.1:8080 --in 10m --out new
  A relay needs a new card:
    hushsum refill fleet.yaml --dealer dealer --rounds 90d --to http://127.0.0.1:8080 --in 10m --carry north --out new
  A dealer that is kept offline, and then any machine that reaches the server:
    hushsum refill fleet.yaml --dealer dealer --rounds 90d --parcels /media/stick
    hushsum refill --parcels /media/stick --to http://127.0.0.1:8080

If it is interrupted, run the same command again. See docs/refills.md.`;

export function register(program: Command): void {
  program
    .command('refill')
    .summary('send the next batch of keys to a running fleet')
    .description(
      'Deal the next batch of keys into parcels, one for each node, and hand them to the server, which passes them on. ' +
        'Changes to the fleet file take effect with that batch.',
    )
    .argument('[fleet]', 'the fleet file. Without it, the parcels in --parcels are handed over')
    .option('--dealer <dir>', 'the folder from "hushsum provision --dealer"')
    .option(
      '--rounds <n>',
      'how long the keys last: a number of rounds, or a duration such as 90d',
      roundsOrDuration(MAX_ROUND),
    )
    .option('--to <url|dir>', "the server's HTTP address, or its folder")
    .option(
      '--in <duration>',
      'take over this soon, or in so many rounds, and not when the present batch ends',
      roundsOrDuration(MAX_ROUND),
    )
    .addOption(
      new Option('--from-round <round>', 'take over at this round; for a dealer that cannot ask the server')
        .argParser(integer(1, MAX_ROUND))
        .conflicts('in'),
    )
    .option(
      '--carry <node>',
      'give this node fresh keys, in a folder to carry; may be repeated',
      (node, known: string[] = []) => [...known, node],
    )
    .option('--out <dir>', 'a new or empty folder for what must be carried')
    .addOption(new Option('--if-low', 'do nothing unless the keys are running low').conflicts(['in', 'fromRound']))
    .option('--parcels <dir>', 'write the parcels here, to be handed over later')
    .option('--small-pieces', "from this batch on, seal devices' parcels in pieces that suit a microcontroller")
    .option(
      '--wait <duration>',
      'give up waiting for the relays after this long without progress (default: 2m)',
      duration,
    )
    .addOption(tokenFileOption())
    .addHelpText('after', HELP)
    .action(async (path: string | undefined, flags: RefillFlags) => (await import('./run.js')).runRefill(path, flags));
}
