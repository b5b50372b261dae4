import { Option, type Command } from 'commander';
import { MAX_ROUND } from '../../../protocol/batch/manifest.js';
import { integer, roundsOrDuration } from '../../usage.js';
import type { PlanFlags } from './run.js';

/** Only keeps the arithmetic exact. The fleet's own limits are lower, and are checked with it. */
const MAX_COUNT = 1_000_000;

export function register(program: Command): void {
  program
    .command('plan')
    .summary('say whether a fleet is feasible, what it reveals and what it costs')
    .description(
      'Say whether a fleet is feasible, how much disk its keys need, every sum that the server will learn, and why ' +
        'the keys are safe. Deals no keys.',
    )
    .argument('[fleet.yaml]', 'the fleet file; or give --relays, --devices and --collusion')
    .option(
      '--rounds <n>',
      'size the keys for this many rounds, or this long (default: 30d, or 1,000 on request)',
      roundsOrDuration(MAX_ROUND),
    )
    .option('--relays <U>', 'number of relays', integer(1, MAX_COUNT))
    .option('--devices <V>', 'devices per relay', integer(1, MAX_COUNT))
    .option('--collusion <T>', 'devices that may side with a relay or with the server', integer(0, MAX_COUNT))
    .addOption(new Option('--keys <design>', 'key design').choices(['auto', 'vandermonde', 'cyclic', 'baseline']))
    .option('--no-recovery', "need every device in every round, as the paper's protocol does")
    .option('--json', 'print one JSON object')
    .option('--matrix <file>', 'write the key matrix H, for "hushsum audit"')
    .option('--chart <file.svg>', "draw the dealer's random symbols per value against collusion")
    .addHelpText(
      'after',
      `
Exits with 0 if the fleet is feasible, 1 if it is not, and 2 for bad input or a file that cannot be written.

Examples:
  hushsum plan fleet.yaml --rounds 90d
  hushsum plan --relays 100 --devices 10 --collusion 10 --no-recovery --chart rates.svg`,
    )
    .action(async (path: string | undefined, flags: PlanFlags) => {
      const { runPlan } = await import('./run.js');
      if (!runPlan(path, flags)) process.exitCode = 1;
    });
}
